"""An executor that runs functions in this process, on the virtual clock."""

import asyncio
import math

from ggvnn.thunks.executor import Executor
from ggvnn.thunks.task import decode_outcome, encode_outcome, execute
from scripts.benchmarking.simulation import MemoryStore, VirtualLoop, simulate


class Fake(Executor):
    patience = 0.1
    signals = True

    def __init__(
        self, slots=2, seconds=lambda thunk: 0.01, mishap=lambda thunk: None, name="fake", obeys=False
    ):
        """A thunk takes `seconds`, or less if it `obeys` a hurry, then raises its `mishap`, if any."""
        self.slots, self.name = slots, name
        self._seconds, self._mishap, self._obeys = seconds, mishap, obeys
        self.started, self.cancelled, self.hurried = [], [], []
        self.running = self.most_running = 0

    async def run(self, task, fetch, hurry):
        loop = asyncio.get_running_loop()
        self.started.append(task.thunk)
        hurry.add_done_callback(lambda _: self.hurried.append((task.thunk.args, loop.time())))
        self.running += 1
        self.most_running = max(self.most_running, self.running)
        try:
            blobs = [await fetch(address) for address in task.thunk.blobs]
            await asyncio.wait(
                [hurry if self._obeys else loop.create_future()], timeout=self._seconds(task.thunk)
            )
        except asyncio.CancelledError:
            self.cancelled.append(task.thunk.args)
            raise
        finally:
            self.running -= 1
        if mishap := self._mishap(task.thunk):
            raise mishap
        return decode_outcome(encode_outcome(execute(task, blobs)))


def as_long_as_its_argument(thunk):
    return thunk.args


def force(root, store=None, executors=None, deadline=math.inf, **options):
    """The result, and the virtual seconds that it took."""
    loop = VirtualLoop(store_call=lambda: 0.003)
    return simulate(loop, root, store or MemoryStore(), executors or [Fake()], deadline, **options), loop.now
