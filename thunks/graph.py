"""Which thunks a root still needs, and which wait for which. No I/O, no clock and no recursion."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from .plain import Plain
from .registry import find
from .thunk import Address, Extension, Thunk, Value


class Node:
    def __init__(self, thunk: Thunk, maker: Node | None, scope: Mapping[Address, Thunk]) -> None:
        self.thunk = thunk
        self.maker = maker  # the node whose extension holds this one
        self.scope = scope  # the thunks of that extension
        self.live = True  # needed, and without a value
        self.extended = False  # waiting for its head, and no longer for its inputs
        self.readers: dict[Node, None] = {}
        self.waiting: dict[Node, None] = {}
        self.value: Value | None = None
        self.epochs: Mapping[str, int] = {}  # of all the functions that its value rests on
        self.split_here = False  # a worker of this run has just extended it
        self.least = 0.0  # seconds for which the thunks of its extension should run, to repay making them


class Graph:
    """The callbacks say that a node is new, is ready, or is needed no more. They must not call back in."""

    def __init__(
        self,
        root: Thunk,
        appeared: Callable[[Node], None],
        ready: Callable[[Node, Node | None], None],  # with the input that settles it, if one does
        dropped: Callable[[Node], None],
    ) -> None:
        self._appeared, self._ready, self._dropped = appeared, ready, dropped
        self.root = Node(root, None, {})
        self._nodes = {root.address: self.root}

    def demand_inputs(self, node: Node) -> None:
        settles = find(node.thunk.function).settled_by
        for address in node.thunk.inputs if settles else ():
            known = self._nodes.get(address)
            if known and known.value and settles and settles(known.value.data):
                return self._ready(node, known)
        for address in node.thunk.inputs:
            self._demand(node, Node(node.scope[address], node.maker, node.scope))
        if not node.waiting:
            self._ready(node, None)

    def values(self, node: Node) -> list[Plain]:
        return [value.data for address in node.thunk.inputs if (value := self._nodes[address].value)]

    def epochs(self, node: Node, settled_by: Node | None) -> dict[str, int]:
        """What a reduction of this node rests on."""
        epochs = {node.thunk.function: find(node.thunk.function).epoch}
        for source in [settled_by] if settled_by else map(self._nodes.__getitem__, node.thunk.inputs):
            epochs.update(source.epochs)
        return epochs

    def reduce(self, node: Node, result: Value | Extension, epochs: Mapping[str, int]) -> None:
        node.epochs = epochs
        if isinstance(result, Value):
            return self._resolve(node, result)
        node.extended = True
        scope = {thunk.address: thunk for thunk in (result.head, *result.thunks)}
        head = self._demand(node, Node(result.head, node, scope))
        if head.value:
            node.epochs = {**epochs, **head.epochs}
            self._resolve(node, head.value)

    def reopen(self, node: Node) -> None:
        """Forget how a node was reduced, and start on it again."""
        self._release(node)
        node.extended = False
        self._appeared(node)

    def _demand(self, reader: Node, new: Node) -> Node:
        node = self._nodes.setdefault(new.thunk.address, new)
        if node.value is None:
            node.readers[reader] = reader.waiting[node] = None
        if node is new:
            self._appeared(node)
        return node

    def _resolve(self, first: Node, value: Value) -> None:
        stack = [first]
        while stack:
            node = stack.pop()
            readers, node.readers = node.readers, {}
            node.value, node.live, node.scope = value, False, {}
            for reader in readers:
                reader.waiting.pop(node, None)
                if not reader.live:
                    continue
                if reader.extended:
                    reader.epochs = {**reader.epochs, **node.epochs}
                    stack.append(reader)
                elif (settles := find(reader.thunk.function).settled_by) and settles(value.data):
                    self._release(reader)
                    self._ready(reader, node)
                elif not reader.waiting:
                    self._ready(reader, None)

    def _release(self, first: Node) -> None:
        """Stop waiting, and drop whatever that leaves without a reader."""
        stack = [first]
        while stack:
            reader = stack.pop()
            waiting, reader.waiting = reader.waiting, {}
            for node in waiting:
                node.readers.pop(reader, None)
                if node.live and not node.readers and node is not self.root:
                    node.live = False
                    del self._nodes[node.thunk.address]
                    self._dropped(node)
                    stack.append(node)
