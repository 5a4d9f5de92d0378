"""Reads a proof file, and refuses any that is not well formed. Nothing in it is trusted."""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import Any

import msgpack
import numpy as np

from .errors import Invalid, place, require
from .files import GIB, unzipped
from .network import Array
from .problem import Problem

MAGIC = b"ggvnn proof "
CHILDREN = np.array([0, 2, 2, 1, 1, 1, 1, 0, 1, 1], np.uint8)


class Rule(IntEnum):
    CLOSED, SPLIT, ASSUME, BOUND, INTERVALS, SWEEP, SHRINK, SEARCH, MARK, RECALL = range(10)


@dataclass(frozen=True, eq=False)
class Page:
    """Certificates that list the same neurons, which are given here by their rows."""

    rows: Array  # (k,)
    targets: Array  # (c,)
    signs: Array  # (c,)
    slopes: Array  # (c, k)
    places: Array
    shifts: Array


def parsed(data: memoryview) -> Any:
    elements = 0

    def counted(container: Any) -> Any:
        nonlocal elements
        elements += 4 + len(container)
        require(elements < 1 << 25, "its lists are too long")
        return container

    return msgpack.unpackb(data, list_hook=counted, object_hook=counted, max_array_len=1 << 22, max_map_len=8)


def unpacked(holder: Any, key: str, *types: str, length: int | None = None) -> Array:
    """An array of finite numbers. If its length is given, that picks the type."""
    require(isinstance(holder, dict) and isinstance(holder.get(key), bytes), f"`{key}` is missing")
    most = GIB if length is None else min(GIB, length * np.dtype(types[-1]).itemsize)
    stream = zlib.decompressobj()
    data = stream.decompress(holder[key], most + 1)
    fitting = [kind for kind in types if length is None or len(data) == length * np.dtype(kind).itemsize]
    require(stream.eof and len(data) <= most and fitting, f"`{key}` has a wrong length")
    array = np.frombuffer(data, fitting[0])
    require(array.dtype.kind != "f" or np.isfinite(array).all(), f"`{key}` holds a number that is not finite")
    return array


def within(indices: Array, start: int, stop: int) -> bool:
    return bool(((indices >= start) & (indices < stop)).all())


class Proof:
    def __init__(self, problem: Problem, data: bytes) -> None:
        data, head = unzipped(data), MAGIC + b"1\n"
        require(data.startswith(head), "it does not start with the line `ggvnn proof 1`")
        require(len(data) <= 4 * GIB, "it is larger than 4 GiB")
        body = parsed(memoryview(data)[len(head) :])
        keys = {"neurons", "roots", "rules", "subjects", "cuts", "runs", "pages"}
        require(isinstance(body, dict) and body.keys() == keys, "it does not have the keys of version 1")
        neurons, cases = len(problem.neurons), len(problem.cases)
        require(body["neurons"] == neurons, f"it is not about {neurons} neurons, as this query is")
        self.problem, self.roots, self.pages = problem, body["roots"], body["pages"]
        require(all(type(x) is list for x in (self.pages, self.roots, *self.roots)), "a list is expected")
        listed = [case for root in self.roots for case in root]
        require(all(type(c) is int and 0 <= c < cases for c in listed), "a listed case does not exist")
        for case in sorted(set(range(cases)).difference(listed)):
            require(problem.cases[case].void, f"no root lists case {case}")

        self.rules = unpacked(body, "rules", "u1")
        steps = len(self.rules)
        require(8 * steps <= GIB, "it has too many steps")
        require(within(self.rules, 0, len(Rule)), "it uses a reserved rule")
        children = CHILDREN[self.rules]
        require(len(self.roots) + children.sum() == steps, "a step is missing, or is left over")
        self.first = len(self.roots) + np.cumsum(children, dtype=np.int32) - children  # child of each step
        require((self.first > np.arange(steps, dtype=np.int32)).all(), "the steps are not a forest")
        self.subjects = unpacked(body, "subjects", "<i4", length=steps)
        self.cuts = unpacked(body, "cuts", "<f8", length=steps)
        self.runs = unpacked(body, "runs", "<i4").reshape(-1, 3)
        require(((self.runs >= 0) & (self.runs[:, :1] < len(self.pages))).all(), "a run is out of range")
        for rule, count in {Rule.SPLIT: neurons, Rule.ASSUME: cases, Rule.BOUND: len(self.runs)}.items():
            for step in np.flatnonzero((self.rules == rule) & (self.subjects.view("<u4") >= count)):  # or < 0
                raise ValueError(f"{self.name(step)}: its subject does not exist")
        self.cache: dict[int, Page] = {}
        self.cached = 0

    def name(self, step: Any) -> str:
        return f"step {step} ({Rule(self.rules[step]).name.lower()})"

    def sizes(self) -> Array:
        """How many steps each step's subtree has."""
        levels, sizes = [0, len(self.roots)], np.ones(len(self.rules), np.int32)
        while levels[-1] < len(self.rules):
            levels.append(int(self.first[levels[-1]]))
        for stop, start in pairwise(reversed(levels[:-1])):
            parents = np.repeat(np.arange(start, stop), CHILDREN[self.rules[start:stop]])
            np.add.at(sizes, parents, sizes[stop : stop + len(parents)].copy())
        return sizes

    def run(self, step: int) -> tuple[Page, int, int]:
        """The page of a `bound` step, and where the step's certificates start and stop in it."""
        number, start, count = self.runs[self.subjects[step]].tolist()
        if number not in self.cache:
            if self.cached > GIB // 8:
                self.cache, self.cached = {}, 0
            with place(f"{self.name(step)}: page {number}", Invalid):
                self.cache[number] = self.page(self.pages[number])
            self.cached += sum(array.nbytes for array in vars(self.cache[number]).values())
        if start + count > len(self.cache[number].signs):
            raise Invalid(f"{self.name(step)}: its run goes past the end of page {number}")
        return self.cache[number], start, start + count

    def page(self, page: Any) -> Page:
        inputs, rows = self.problem.inputs, self.problem.neurons
        neurons, targets, places = (unpacked(page, key, "<i4") for key in ("neurons", "targets", "places"))
        signs = unpacked(page, "signs", "i1", length=len(targets))
        slopes = unpacked(page, "slopes", "<f2", "<f4", length=len(targets) * len(neurons))
        shifts = unpacked(page, "shifts", "<f8", length=len(places))
        require(within(neurons, inputs, len(rows)), "it lists an input, or a neuron that does not exist")
        require(within(targets[signs != 0], inputs, len(rows)), "a target is an input, or does not exist")
        require(within(signs, -1, 2) and within(places, 0, len(slopes)), "a sign or a place is out of range")
        require((np.diff(neurons) > 0).all() and (np.diff(places) > 0).all(), "neurons or places do not rise")
        slopes = slopes.reshape(len(targets), len(neurons))
        return Page(rows[neurons], rows[np.where(signs, targets, 0)], signs, slopes, places, shifts)
