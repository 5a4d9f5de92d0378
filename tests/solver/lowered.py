"""Seeded lowered networks of every shape, with regions, and sampled runs to hold bounds against."""

from dataclasses import dataclass, replace

import numpy as np

from ggvnn.solver.base.floats import types_of
from ggvnn.solver.bounds.attack import Attack
from ggvnn.solver.bounds.intervals import whole_relaxation
from ggvnn.solver.bounds.narrowing import tightened
from ggvnn.solver.bounds.solve import solve
from ggvnn.solver.bounds.stage import Context
from ggvnn.solver.networks.network import NOWHERE, Block, Network, dense_layer
from ggvnn.solver.networks.table import CUBIC, RELU, SIGMOID, TABLE
from ggvnn.solver.search.outcome import Finding
from ggvnn.solver.search.region import Region
from ggvnn.solver.search.strategy import Strategy
from tests.solver.planar import SLOPES, pre_activations

SHAPES = ("relu", "slopes", "skips", "blocks", "sigmoid")
CURVES = {entry.name: entry for entry in TABLE if entry is not RELU}  # each name is a shape too
PARAMETERS = {"Pow": -0.5, "Gelu by Tanh": CUBIC, "Elu": 1.5, "HardSwish": 0.5, "Step": 0.1}
DISJUNCTS = ((0, 1), (2,))


def random_network(random, shape, inputs=3, widths=(9, 7, 6), outputs=3):
    layers, before, start = [], 0, inputs
    for width in widths:
        cols = np.arange(0 if shape in ("skips", "sigmoid") else before, start)
        weights = random.normal(size=(width, len(cols))) * 1.5 / np.sqrt(len(cols))
        slope = 0.0 if shape == "relu" else random.choice(SLOPES, width)
        layer = dense_layer(start, weights, cols, random.normal(size=width) * 0.4, slope)
        if shape == "blocks":
            layer = replace(layer, blocks=_blocks(random, before, start, width))
        layers.append(replace(layer, activation=SIGMOID if shape == "sigmoid" and len(layers) != 1 else RELU))
        if shape in CURVES and len(layers) == 1:
            bias = layer.bias + 12 * CURVES[shape].partial
            parameter = np.full(width, PARAMETERS.get(shape, 0.0))
            layers[0] = replace(layer, activation=CURVES[shape], bias=bias, parameter=parameter)
        before, start = start, start + width
    weights = random.normal(size=(outputs, start - before))
    return Network(
        inputs, (*layers, dense_layer(start, weights, np.arange(before, start), np.zeros(outputs), 1))
    )


def _blocks(random, before, start, width):
    """A padded convolution with two channels, and a skip connection with other weights in each place."""
    places = -(-width // 2)
    rows = start + np.arange(2 * places).reshape(places, 2)
    rows = np.where(rows < start + width, rows, NOWHERE).astype(np.int32)
    cols = before - 1 + np.arange(places)[:, None] * (start - before) // places + np.arange(4)
    cols = np.where((before <= cols) & (cols < start), cols, NOWHERE).astype(np.int32)
    anywhere = random.integers(start, size=(places, 2), dtype=np.int32)
    return (
        Block(random.normal(size=(1, 2, 4)) * 0.7, rows, cols),
        Block(random.normal(size=(places, 2, 2)) * 0.4, rows, anywhere),
    )


def region_of(network, lower, upper, thresholds, disjuncts=DISJUNCTS, phases=()):
    """Check k says that output k is at most its threshold."""
    last = network.layers[-1]
    count = len(last.bias)
    checks = dense_layer(
        last.stop, np.eye(count), np.arange(last.start, last.stop), -(np.zeros(count) + thresholds), 1
    )
    return Region(
        lower,
        upper,
        (checks,),
        disjuncts,
        types_of("float64", len(lower)),
        lower,
        upper,
        np.zeros(count),
        phases,
    )


@dataclass(frozen=True)
class Case:
    network: Network
    region: Region
    runs: np.ndarray  # (points, size): pre-activations, checks included, of sampled runs that obey the phases

    @property
    def whole(self):
        return self.network.extended(self.region.layers)

    def meeting(self, disjunct):
        return (self.runs[:, self.region.checks[list(disjunct)]] <= 0).all(axis=1)

    @property
    def witnesses(self):
        return self.runs[np.any([self.meeting(x) for x in self.region.disjuncts], axis=0)]

    def relaxation(self):
        return tightened(whole_relaxation(self.whole, self.region).pruned()).pruned()

    def context(self, **choices):
        return Context(Attack(self.whole, self.region, 0), Strategy(**choices))


def random_case(seed, shape, meeting=0.01, room=1e-6, **sizes):
    """A share `meeting` of the samples, and one at least, meets the property by `room` or more.

    Every other seed fixes two phases, and every third fixes an input.
    """
    random = np.random.default_rng(seed)
    network = random_network(random, shape, **sizes)
    centre, radius = random.normal(size=network.inputs) * 0.3, random.uniform(0.2, 1, network.inputs)
    radius[0] *= seed % 3 != 2
    places = np.clip(random.uniform(-1.3, 1.3, (2000, network.inputs)), -1, 1)
    runs = pre_activations(network, centre + radius * places)
    relus = np.flatnonzero(network.activations.nonlinear & network.activations.has_phases)
    phases = tuple((int(n), bool(runs[0, n] >= 0)) for n in random.choice(relus, 2 * (seed % 2)))
    for neuron, active in phases:
        runs = runs[(runs[:, neuron] >= 0) == active]
    outputs = runs[:, network.layers[-1].span]
    middle = np.median(outputs, axis=0)
    excess = np.min([(outputs - middle)[:, list(x)].max(axis=1) for x in DISJUNCTS], axis=0)
    thresholds = middle + np.quantile(excess, meeting) + room
    region = region_of(network, centre - radius, centre + radius, thresholds, phases=phases)
    return Case(network, region, np.hstack([runs, outputs - thresholds]))


def within(runs, lower, upper):
    """(runs, cells): whether each run lies in each cell, give or take the rounding of the run itself."""
    lower, upper = np.atleast_2d(lower, upper)
    return ((lower <= runs[:, None] + 1e-11) & (runs[:, None] - 1e-11 <= upper)).all(axis=2)


def decide(network, region, hurried=False, polls=10**9, **choices):
    """The verdict, or None if there is none after so many polls. A hurried solve hands over at each one."""
    states, verdict, asked = [()], "unsat", 0

    def stop():
        nonlocal asked
        asked += 1
        return hurried or asked >= polls

    def outcome_of(state):
        """Chores are done at once, and rivals are left out."""
        outcome = solve(network, region, state, Strategy(**choices), stop)
        if isinstance(outcome, Finding):
            return outcome
        notes = ()
        for chore in (outcome_of(part.state) for part in outcome if part.role == "chore"):
            if not chore.notes and (chore.result != "unknown" or chore.witness is not None):
                return chore
            notes += chore.notes
        cells = [part.state + notes for part in outcome if part.role == "cells"]
        return cells or Finding("unknown", notes=notes)

    while states and asked < polls:
        outcome = outcome_of(states.pop())
        if not isinstance(outcome, Finding):
            states += outcome
        elif outcome.result == "sat":
            return "sat"
        elif outcome.result == "unknown":
            verdict = "unknown"
    return None if states and verdict == "unsat" else verdict
