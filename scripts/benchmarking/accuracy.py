"""Times certified accuracy, as a whole process on an empty store, against the solver called directly.

The solver gets the regions of the ordinary queries, one after another in this process, and nothing else of
theirs is timed. One start-up is what the same command takes for the easiest input alone. The inputs should be
ones that the solver finishes. The exit status is 1 if the counts differ.
"""

from __future__ import annotations

import argparse
import math
import os
import statistics
import tempfile
import time
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from .process import Finished
from .runner import cold


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", type=Path)
    parser.add_argument("inputs", type=Path, help=".npy")
    parser.add_argument("--epsilon", required=True, metavar="E")
    parser.add_argument("--norm", default="inf")
    parser.add_argument("--range", nargs=2, metavar=("LOW", "HIGH"))
    parser.add_argument("--repeats", type=int, default=5, metavar="N")


def run(options: argparse.Namespace) -> int:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as in a worker; NumPy is not loaded yet
    import numpy as np

    results, seconds = zip(*_directly(options), strict=True)
    alone, counts, same = sum(seconds), Counter(results), True
    print(f"the solver alone  {alone:.2f} s for {len(results)} inputs: {dict(counts)}")
    flags = ["--epsilon", options.epsilon, "--norm", options.norm, "--json"]
    flags += ["--range", *options.range] if options.range else []
    with tempfile.TemporaryDirectory() as scratch:
        np.save(easiest := f"{scratch}/easiest.npy", np.load(options.inputs)[np.argmin(seconds)])
        for jobs in 1, 2:
            starts, wholes = (
                [cold(["robust", options.network, x, *flags, "--jobs", jobs]) for _ in range(options.repeats)]
                for x in (easiest, options.inputs)
            )
            for clock, name in ("seconds", "wall"), ("cpu_seconds", "CPU"):
                start, whole = _median(starts, clock), _median(wholes, clock)
                print(
                    f"--jobs {jobs}, {name:4}    {whole:.2f} s: one start-up of {start:.2f} s, "
                    f"and {(whole - start) / alone:.2f} times the solver's"
                )
            found = [one.answer()["counts"] for one in wholes]
            same &= all((x["robust"], x["refuted"]) == (counts["unsat"], counts["sat"]) for x in found)
    print(f"The counts are {'the same' if same else 'NOT THE SAME'}.")
    return int(not same)


def _median(runs: list[Finished], clock: str) -> float:
    return statistics.median(getattr(one, clock) for one in runs)


def _directly(options: argparse.Namespace) -> list[tuple[str, float]]:
    """Each input's answer, and the processor time that the solver took for it."""
    from ggvnn.api.classifier import read_classifier
    from ggvnn.api.robustness import around
    from ggvnn.api.samples import read_samples
    from ggvnn.solver.conquer.split_and_conquer import solve
    from ggvnn.solver.queries.parsing import parse

    classifier = read_classifier(options.network, None, [Fraction(0)], [Fraction(1)], {})
    valid = tuple(map(Fraction, options.range)) if options.range else (-math.inf, math.inf)
    points = read_samples(classifier, [str(options.inputs)], None, valid, print, print).points
    timed = []
    for point in (points[0], *points):  # the first loads the solver
        question = around(classifier, point, valid, float(options.norm), None, None)
        parsed = parse(question.query(Fraction(options.epsilon)))
        (region,), strategy = parsed.regions, replace(parsed.strategy, restart=True)
        start = time.process_time()
        finding = solve(parsed.model.network, region, (), strategy, lambda: False)
        timed.append((finding.result, time.process_time() - start))
    return timed[1:]
