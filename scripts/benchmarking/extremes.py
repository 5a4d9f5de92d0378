"""Closes every output's two ends with `bounds`, and again by bisecting with `verify`, both in this process.

Each gets an empty store and one pool of workers, which a first query has started. A bisection begins at the
output of the region's centre, doubles its step until a query is `unsat`, and lets each counterexample move
the inner ends of all the outputs. REGION must be one box.
The exit status is 1 if the two disagree.
"""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

import ggvnn
from ggvnn.api.bounding import find_bounds
from ggvnn.api.clock import Clock
from ggvnn.api.session import Session
from ggvnn.api.verifying import opened, query_from
from ggvnn.solver.extremes.question import Question
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create

from .process import MeasurementFailed
from .runner import cold

T = TypeVar("T")

FIRST_STEP = 64  # gaps


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("region", type=Path)
    parser.add_argument("--gap", type=float, default=1e-4)
    parser.add_argument("--jobs", type=int, metavar="N")


def run(options: argparse.Namespace) -> int:
    network, region, gap = options.network, options.region, options.gap
    whole = cold(["bounds", network, region, "--gap", gap, "--json"])
    print(f"whole process {whole.seconds:6.2f} s, {whole.answer()['result']}")
    question = Question(create(network, region), None, gap)
    found, seconds = _timed(options, lambda session: find_bounds(session, lambda: question, gap, Clock()))
    print(f"one search    {seconds:6.2f} s, {found.result}")
    (certified, reached, queries), slower = _timed(options, lambda x: _bisect(network, region, gap, x))
    print(f"bisecting     {slower:6.2f} s, {queries} queries")
    print(f"One search is {slower / seconds:.1f} times as fast.")
    ours = np.array([[found.lower, -found.upper], [found.lowest, -found.highest]])
    agree = found.result == "bounded" and (ours[0] <= reached).all() and (certified <= ours[1]).all()
    if not agree:
        print("THE TWO DISAGREE")
    return int(not agree)


def _bisect(
    network: Path, region: Path, gap: float, session: Session
) -> tuple[NDArray[np.float64], NDArray[np.float64], int]:
    """Certified and reached values, (2, outputs), of the outputs and of their negatives; and the queries."""
    parsed = parse(create(network, region))
    if len(parsed.regions) != 1:
        raise MeasurementFailed(f"{region} is not one box")
    lower, upper, signs = parsed.regions[0].lower, parsed.regions[0].upper, np.array([[1.0], [-1.0]])
    reached = signs * parsed.model.run_original(np.float32(lower + upper) / 2)["Y"]
    certified, queries = np.full(reached.shape, -np.inf), 0
    box, outputs = ggvnn.inputs(len(lower)).between(lower, upper), signs * ggvnn.outputs(reached.shape[1])
    for end in np.ndindex(reached.shape):
        step = FIRST_STEP * gap
        while reached[end] - certified[end] > gap:
            level = max(reached[end] - step, (certified[end] + reached[end]) / 2)
            property = ggvnn.never(outputs[end] <= level, given=box)
            result = session.answer(partial(query_from, network, property, {}), Clock())
            queries, step = queries + 1, 2 * step
            if result.counterexample:
                reached = np.minimum(reached, signs * result.counterexample.outputs)
            elif result.verdict == "unsat":
                certified[end] = level
            else:
                raise MeasurementFailed(f"a query of the bisection is {result.verdict}: {result.reason}")
    return certified, reached, queries


def _timed(options: argparse.Namespace, work: Callable[[Session], T]) -> tuple[T, float]:
    with tempfile.TemporaryDirectory() as store, opened(options.jobs, store, None, None, False) as session:
        session.answer(lambda: create(options.network, options.region), Clock())
        began = time.perf_counter()
        return work(session), time.perf_counter() - began
