"""Certified accuracy: `robust` and its result, which `ggvnn/__init__.py` exports."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .certifying import STATUSES, Row, Status, certify
from .classifier import read_classifier
from .clock import Clock
from .errors import InputError
from .robustness import checked_epsilons
from .rounding import exact
from .samples import read_samples
from .verifying import Network, Options, Path, network_of, opened

Number = float | Fraction


@dataclass(frozen=True)
class Accuracy:
    epsilons: tuple[float, ...]  # rising
    rows: tuple[Row, ...] = field(repr=False)  # in the order of the inputs
    seconds: float

    @property
    def curve(self) -> dict[float, dict[Status, int]]:
        """How many inputs are robust, refuted, misclassified and undecided at each epsilon."""
        return {
            epsilon: {status: sum(row.statuses[at] == status for row in self.rows) for status in STATUSES}
            for at, epsilon in enumerate(self.epsilons)
        }

    @property
    def counts(self) -> dict[Status, int]:
        """At the largest epsilon."""
        return self.curve[self.epsilons[-1]]

    @property
    def certified(self) -> float:
        """The share of all inputs that are classified correctly and proved robust at the largest epsilon."""
        return self.counts["robust"] / len(self.rows)

    def __repr__(self) -> str:
        return f"<ggvnn.Accuracy at {self.epsilons[-1]:g}: {self.counts}>"

    def __bool__(self) -> bool:
        raise TypeError("an accuracy is neither true nor false; look at its .counts")


def robust(
    network: Network,
    inputs: Path | Sequence[Path] | ArrayLike,
    labels: Path | ArrayLike | None = None,
    *,
    epsilon: Number | Sequence[Number] | ArrayLike,
    norm: float = math.inf,
    range: tuple[Number, Number] | None = None,
    mean: Number | Sequence[Number] | ArrayLike = 0,
    std: Number | Sequence[Number] | ArrayLike = 1,
    output: str | None = None,
    jobs: int | None = None,
    timeout: float | None = None,
    store: Path | None = None,
    executor: str | Sequence[Any] | Any = None,
    max_invocations: int | None = None,
    fresh: bool = False,
    **options: Unpack[Options],
) -> Accuracy:
    """Decide for each input, and each epsilon, whether any change within that distance alters its class.

    The network is given (x - mean) / std; `inputs`, `epsilon` and `range` are in the units of x. Without
    `labels`, the network's own classes count as right. `timeout` is for each input.
    """
    clock, limit = Clock(), Clock.for_timeout(timeout).limit
    if norm not in (1, 2, math.inf):
        raise InputError(f"the norm is 1, 2 or math.inf, not {norm!r}")
    epsilons, ends = checked_epsilons(_numbers("epsilon", epsilon)), None
    if range is not None and len(ends := _numbers("range", range, finite=False)) != 2:
        raise InputError(f"range is a pair (low, high), not {range!r}")
    listed = isinstance(inputs, list | tuple) and len(inputs) > 0 and all(map(_is_path, inputs))
    sources = [os.fsdecode(x) if _is_path(x) else x for x in (inputs if listed else [inputs])]  # type: ignore[union-attr,arg-type]
    with opened(jobs, store, executor, max_invocations, fresh) as session:
        units = _numbers("mean", mean), _numbers("std", std)
        classifier = read_classifier(network_of(network), output, *units, options)
        given = os.fsdecode(labels) if isinstance(labels, os.PathLike) else labels
        valid = (ends[0], ends[1]) if ends else None
        samples = read_samples(classifier, sources, given, valid, session.warn, session.warn)
        rows = sorted(certify(session, classifier, samples, epsilons, norm, limit), key=lambda x: x.index)
    return Accuracy(tuple(map(float, epsilons)), tuple(rows), clock.elapsed)


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _numbers(name: str, given: Any, finite: bool = True) -> list[Any]:
    """Fractions, each of the decimal that its number prints as; or else infinities."""
    try:
        flat = np.ravel(given if isinstance(given, np.ndarray | np.generic) else np.asarray(given, object))
        if numbers := [float(x) if math.isinf(x) and not finite else exact(x) for x in flat]:
            return numbers
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"{name} takes finite numbers, not {given!r}")
