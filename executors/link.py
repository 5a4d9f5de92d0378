"""The coordinator's end of a stream to one worker, or to a host of them."""

from __future__ import annotations

import asyncio
import itertools
from collections import OrderedDict
from collections.abc import Callable

from ..thunks.errors import Fault
from ..thunks.executor import Fetch
from ..thunks.plain import Plain
from ..thunks.task import Task, decode_outcome
from ..thunks.thunk import Address, Extension, Value
from .frames import BEAT_SECONDS, Parser, frame

SILENT_BEATS = 30  # after which the other end is taken to hang
KEPT_BYTES = 64 << 20  # of blobs at the other end, beside those of the latest task


class Link:
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        kill: Callable[[], None],
        lost: Fault,
    ) -> None:
        """`kill` ends whatever is at the other end, and `lost` says what it means if that end closes."""
        self.broken: Fault | None = None
        self.hello: asyncio.Future[Plain] = (
            asyncio.get_running_loop().create_future()
        )  # None if it broke first
        self._writer, self._kill = writer, kill
        self._numbers = itertools.count()
        self._replies: dict[int, asyncio.Future[bytes | Fault]] = {}
        self._held: OrderedDict[Address, int] = OrderedDict()  # the sizes of the blobs there, oldest first
        self._held_bytes = 0
        self._silence = 0
        self._listener = asyncio.create_task(self._listen(reader, lost))
        self._watchdog = asyncio.create_task(self._watch())

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        new: dict[Address, bytes] = {}
        # While we wait for one blob, another task may make the other end forget a second.
        while missing := [name for name in task.thunk.blobs if name not in self._held and name not in new]:
            new.update({address: await fetch(address) for address in missing})
        if self.broken:
            raise self.broken
        new = {address: blob for address, blob in new.items() if address not in self._held}
        number = next(self._numbers)
        reply = self._replies[number] = asyncio.get_running_loop().create_future()
        self._send("run", number, task.encode(), new, self._make_room(task, new))
        hurry.add_done_callback(lambda _: self._signal("hurry", number))
        try:
            outcome = await asyncio.shield(reply)
        except asyncio.CancelledError:
            self._signal("cancel", number)
            raise
        if isinstance(outcome, Fault):
            raise outcome
        return decode_outcome(outcome)

    @property
    def unanswered(self) -> asyncio.Future[bytes | Fault] | None:
        """The reply to some task that is still running, though its call may have been cancelled."""
        return next(iter(self._replies.values()), None)

    def close(self, fault: Fault | None = None) -> None:
        if self.broken:
            return
        self.broken = fault or Fault("the worker was stopped")
        self._listener.cancel()
        self._watchdog.cancel()
        if not self._writer.transport.is_closing():
            self._writer.transport.abort()
        self._kill()
        if not self.hello.done():
            self.hello.set_result(None)
        while self._replies:
            self._replies.popitem()[1].set_result(self.broken)

    def _make_room(self, task: Task, new: dict[Address, bytes]) -> list[Address]:
        for address, blob in new.items():
            self._held[address] = len(blob)
            self._held_bytes += len(blob)
        for address in task.thunk.blobs:
            self._held.move_to_end(address)
        needed = sum(self._held[address] for address in set(task.thunk.blobs))
        forgotten = []
        while self._held_bytes > needed + KEPT_BYTES:
            address, size = self._held.popitem(last=False)
            self._held_bytes -= size
            forgotten.append(address)
        return forgotten

    def _signal(self, word: str, number: int) -> None:
        if number in self._replies:
            self._send(word, number)

    def _send(self, *message: Plain) -> None:
        if not self._writer.transport.is_closing():
            self._writer.write(frame(*message))

    async def _listen(self, reader: asyncio.StreamReader, lost: Fault) -> None:
        parser = Parser()
        try:
            while data := await reader.read(1 << 20):
                self._silence = 0
                for message in parser.feed(data):
                    self._receive(message)
        except Fault as fault:
            self.close(fault)
        except OSError:
            pass
        self.close(lost)

    def _receive(self, message: Plain) -> None:
        match message:
            case ["done", int(number), bytes(outcome)] if number in self._replies:
                self._replies.pop(number).set_result(outcome)
            case ["hello", *fields] if not self.hello.done():
                self.hello.set_result(fields)
            case ["beat"]:
                pass
            case _:
                raise Fault("a message from a worker makes no sense")

    async def _watch(self) -> None:
        # Counted in beats of our own, so that a laptop that slept does not find all its workers hung.
        while self._silence < SILENT_BEATS:
            await asyncio.sleep(BEAT_SECONDS)
            self._silence += 1
        self.close(Fault(f"the worker has been silent for {SILENT_BEATS * BEAT_SECONDS:g} s", tries=4))
