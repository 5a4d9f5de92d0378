"""Make a failing case as small as it will go, and save it as a test."""

from __future__ import annotations

import json
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from .cases import Case
from .drivers import Drivers
from .networks import Array
from .trials import Judgement, Subject, Trial

T = TypeVar("T")

FORMAT = 1


def shrink(subject: Subject, trial: Trial, judgement: Judgement, drivers: Drivers, seconds: float) -> Subject:
    """Take simpler cases for as long as they fail alike. Each has its own optimum and threshold."""
    deadline = time.process_time() + seconds
    tried, shrunk = 0, False
    while time.process_time() < deadline:
        candidates = list(_simpler(subject.case))
        if tried >= len(candidates):
            if not shrunk:
                break
            tried, shrunk = 0, False
        elif (
            trial.question.style in (smaller := type(subject)(candidates[tried])).styles
            and smaller.ask(trial, drivers).judgement == judgement
        ):
            subject, shrunk = smaller, True
        else:
            tried += 1
    return subject


def save(subject: Subject, trial: Trial, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "network.onnx").write_bytes(subject.onnx)
    (folder / "property.vnnlib").write_text(subject.text(trial))
    record = {"format": FORMAT, "expected": trial.question.expected, **asdict(trial.setting)}
    (folder / "trial.json").write_text(json.dumps(record, indent=2) + "\n")


def _simpler(case: Case) -> Iterator[Case]:
    """With less in the property, fewer free inputs, or a layer with fewer or rounder weights."""
    formulas = list(_without_one(case.clauses))
    for index, clause in enumerate(case.clauses):
        smaller = list(_without_one(clause))
        for place, option in enumerate(clause):
            smaller += [_with(clause, place, atoms) for atoms in _without_one(option)]
        formulas += [_with(case.clauses, index, options) for options in smaller]
    for clauses in formulas:
        if any(all(any(atom.kind == "moving" for atom in option) for option in c) for c in clauses):
            yield replace(case, clauses=clauses)

    free = np.flatnonzero(case.upper > case.lower)
    constrained = {i for atom in case.atoms() if atom.kind != "moving" for _, i, _ in atom.terms}
    for position in sorted(set(free) - constrained) if len(free) > 1 else ():
        lower, upper = case.lower.copy(), case.upper.copy()
        lower[position] = upper[position] = case.net.rounded(case.nearest((lower + upper) / 2))[position]
        yield replace(case, lower=lower, upper=upper)

    for index, step in enumerate(case.net.steps):
        if step.operator in ("Gemm", "Conv"):
            for constants in _plainer(*step.constants, axis=int(step.operator == "Gemm")):
                steps = _with(case.net.steps, index, replace(step, constants=constants))
                yield replace(case, net=replace(case.net, steps=steps))


def _plainer(weights: Array, bias: Array, axis: int) -> Iterator[tuple[Array, Array]]:
    """`axis` of the weights runs over the layer's own channels."""
    for channel in range(len(bias)):
        if weights.take(channel, axis).any() or bias[channel]:
            kept = np.arange(len(bias)) != channel
            yield np.moveaxis(np.moveaxis(weights, axis, -1) * kept, -1, axis), bias * kept
    if (weights.round(1) != weights).any() and np.abs(weights).max() < 100:
        yield weights.round(1), bias.round(1)


def _without_one(items: tuple[T, ...]) -> Iterator[tuple[T, ...]]:
    return (items[:index] + items[index + 1 :] for index in range(len(items)) if len(items) > 1)


def _with(items: Sequence[T], index: int, item: T) -> tuple[T, ...]:
    return (*items[:index], item, *items[index + 1 :])
