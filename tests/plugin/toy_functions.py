"""Functions that have nothing to do with networks. Workers find them by entry point."""

import os
import signal
import time
from pathlib import Path

from ggvnn.thunks.errors import Refusal
from ggvnn.thunks.registry import register
from ggvnn.thunks.thunk import Extension, Function, Thunk, Value, address_of


def toy(**options):
    def decorate(run):
        register(Function(f"toy.{run.__name__}", run, **options))
        return run

    return decorate


def join(function, children, blobs=()):
    head = Thunk(function, inputs=tuple(child.address for child in children))
    return Extension(head, children, {address_of(blob): blob for blob in blobs})


@toy()
def echo(call):
    print("a function may print")
    return Value(call.thunk.args)


@toy(on_coordinator=True, trivial=True)
def add(call):
    return Value(sum(call.values))


@toy(on_coordinator=True, trivial=True, settled_by=bool)
def first(call):
    return Value(None)


@toy(on_coordinator=True, trivial=True)
def spread(call):
    """Arguments: a join, and the function and arguments of each of its inputs."""
    function, children = call.thunk.args
    return join(function, [Thunk(*child) for child in children])


@toy()
def fib(call):
    n = call.thunk.args
    return Value(n) if n < 2 else join("toy.add", [Thunk("toy.fib", n - 1), Thunk("toy.fib", n - 2)])


@toy()
def total(call):
    """The sum of a blob's bytes, by halving it down to the length in the argument."""
    (blob,) = call.blobs
    if len(blob) <= call.thunk.args:
        return Value(sum(blob))
    halves = blob[: len(blob) // 2], blob[len(blob) // 2 :]
    children = [Thunk("toy.total", call.thunk.args, (address_of(half),)) for half in halves]
    return join("toy.add", children, halves)


@toy()
def count(call):
    """The sum of a range, at a millisecond a number. When hurried, it hands the rest back in two parts."""
    start, stop = call.thunk.args
    for number in range(start + 1, stop - 1):
        time.sleep(0.001)
        if call.hurried():
            middle = (number + stop) // 2
            rest = [Thunk("toy.count", [number, middle]), Thunk("toy.count", [middle, stop])]
            return join("toy.add", [Thunk("toy.known", sum(range(start, number))), *rest])
    return Value(sum(range(start, stop)))


@toy(on_coordinator=True, trivial=True)
def known(call):
    return Value(call.thunk.args)


@toy()
def wait(call):
    """Writes its process id to the file `started`, waits for `hurried` or `ending`, then makes `stopped`."""
    folder, poll = Path(call.thunk.args["folder"]), getattr(call, call.thunk.args["until"])
    announce(folder)
    give_up = time.monotonic() + 60
    while not poll() and time.monotonic() < give_up:
        time.sleep(0.001)
    (folder / "stopped").touch()
    return Value(poll())


@toy()
def meet(call):
    """True if another thunk, with the same two folders swapped, runs at the same time."""
    mine, theirs = map(Path, call.thunk.args)
    announce(mine)
    give_up = time.monotonic() + 30
    while not (theirs / "started").exists() and time.monotonic() < give_up:
        time.sleep(0.001)
    return Value((theirs / "started").exists())


@toy()
def stubborn(call):
    announce(Path(call.thunk.args))
    time.sleep(60)
    return Value(None)


@toy(on_coordinator=True)
def dawdle(call):
    time.sleep(call.thunk.args)
    return Value(0)


@toy()
def whereabouts(call):
    return Value({"pid": os.getpid(), "parent": os.getppid(), "blas": os.environ.get("OPENBLAS_NUM_THREADS")})


@toy()
def suffer(call):
    """Sends itself a signal the first few times that it is tried, which it counts in a file."""
    name, times, tally = call.thunk.args
    with open(tally, "ab") as file:
        file.write(b".")
    if os.path.getsize(tally) <= times:
        os.kill(os.getpid(), signal.Signals[name])
    return Value("survived")


@toy()
def fail(call):
    raise {"refusal": Refusal, "bug": ZeroDivisionError, "memory": MemoryError}[call.thunk.args]("as asked")


def announce(folder):
    (folder / "starting").write_text(str(os.getpid()))
    (folder / "starting").rename(folder / "started")
