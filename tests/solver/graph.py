"""Force a query in this process, depth first, and keep every thunk that ran."""

from dataclasses import dataclass, field

from ggvnn.solver import functions
from ggvnn.solver.queries.query import create
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.thunks.registry import find
from ggvnn.thunks.task import Task, execute
from ggvnn.thunks.thunk import Thunk, Value


@dataclass
class Run:
    hurried: bool
    blobs: dict
    thunks: dict = field(default_factory=dict)
    ran: list = field(default_factory=list)  # (thunk, its value or extension)
    verdict: Verdict = None

    def named(self, function):
        return [thunk for thunk, _ in self.ran if thunk.function == function]

    def value(self, thunk):
        while True:
            thunk = Thunk.decode(thunk.encode())
            function, values = find(thunk.function), []
            for address in thunk.inputs:
                values.append(self.value(self.thunks[address]))
                if function.settled_by and function.settled_by(values[-1]):
                    return values[-1]
            blobs = [self.blobs[address] for address in thunk.blobs]
            result = execute(Task(thunk, function.epoch, values), blobs, lambda: self.hurried)
            self.ran.append((thunk, result))
            if isinstance(result, Value):
                return result.data
            self.blobs |= result.blobs
            self.thunks |= {new.address: new for new in result.thunks}
            thunk = result.head


def force(network, property, hurried=False, **options):
    root, blobs = functions.root(create(network, property, **options))
    run = Run(hurried, blobs)
    run.verdict = Verdict(**run.value(root))
    return run
