"""`ggvnn worker`: this machine's local executor, driven through standard input and output."""

from __future__ import annotations

import asyncio
import os
import threading
from contextlib import suppress
from importlib.metadata import version
from queue import SimpleQueue

from ..thunks.errors import EngineError, Refusal
from ..thunks.plain import Plain
from ..thunks.registry import load_entry_points, registered
from ..thunks.task import Task, encode_outcome
from ..thunks.thunk import Address
from .forkserver import ONE_THREAD
from .frames import BEAT_SECONDS, GREETING, Inbox, Parser, frame
from .local import LocalExecutor, usable_cores


def serve() -> None:
    """Returns when standard input closes."""
    if os.isatty(0):
        raise Refusal("ggvnn worker is not for typing at: --executor ssh://HOST starts it on the host")
    os.environ.update(ONE_THREAD)
    output = os.dup(1)
    os.dup2(2, 1)  # nothing but frames may reach the coordinator
    load_entry_points()
    executor = LocalExecutor(usable_cores(), may_fork=True)  # the coordinator decides how many tasks run
    executor.prepare()
    with suppress(KeyboardInterrupt):
        asyncio.run(_Host(executor, output).serve())


class _Host:
    def __init__(self, executor: LocalExecutor, output: int) -> None:
        self._executor = executor
        self._output = output
        self._outgoing: SimpleQueue[bytes] = SimpleQueue()
        self._incoming: asyncio.Queue[bytes] = asyncio.Queue()
        self._calls: dict[int, tuple[asyncio.Task[None], asyncio.Future[None]]] = {}

    async def serve(self) -> None:
        loop = asyncio.get_running_loop()
        for pump in (self._read, self._write):  # threads, since the streams may be of any kind
            threading.Thread(target=pump, args=[loop], daemon=True).start()
        epochs = {function.name: function.epoch for function in registered()}
        self._outgoing.put(GREETING + frame("hello", version("ggvnn"), epochs, self._executor.slots))
        self._beat()
        parser, inbox = Parser(), Inbox()
        try:
            while data := await self._incoming.get():
                for message in parser.feed(data):
                    self._obey(message, inbox)
        finally:
            calls = [call for call, _ in self._calls.values()]
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)
            await self._executor.close()

    def _obey(self, message: Plain, inbox: Inbox) -> None:
        match message:
            case ["hurry", int(number)]:
                if number in self._calls and not (hurry := self._calls[number][1]).done():
                    hurry.set_result(None)
            case ["cancel", int(number)]:
                if number in self._calls:
                    self._calls.pop(number)[0].cancel()
                    self._outgoing.put(frame("done", number, b""))
            case _:
                number, task, blobs = inbox.receive(message)
                hurry = asyncio.get_running_loop().create_future()
                self._calls[number] = asyncio.create_task(self._run(number, task, blobs, hurry)), hurry

    async def _run(self, number: int, task: Task, blobs: list[bytes], hurry: asyncio.Future[None]) -> None:
        async def fetch(address: Address) -> bytes:
            return blobs[task.thunk.blobs.index(address)]

        try:
            outcome = encode_outcome(await self._executor.run(task, fetch, hurry))
        except EngineError as error:
            outcome = encode_outcome(error)
        del self._calls[number]
        self._outgoing.put(frame("done", number, outcome))

    def _beat(self) -> None:
        self._outgoing.put(frame("beat"))
        asyncio.get_running_loop().call_later(BEAT_SECONDS, self._beat)

    def _read(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(OSError, RuntimeError):
            while data := os.read(0, 1 << 20):
                loop.call_soon_threadsafe(self._incoming.put_nowait, data)
        self._hang_up(loop)

    def _write(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(OSError), open(self._output, "wb") as output:
            while True:
                output.write(self._outgoing.get())
                output.flush()
        self._hang_up(loop)

    def _hang_up(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(RuntimeError):  # the loop may have closed already
            loop.call_soon_threadsafe(self._incoming.put_nowait, b"")
