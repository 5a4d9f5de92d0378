"""A huge layer of squares is bounded through its sources, and then folded away."""

import numpy as np
import pytest

from ggvnn.solver.base.source import Source
from ggvnn.solver.bounds.relaxation import Relaxation
from ggvnn.solver.bounds.solve import solve
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import create
from tests.solver.networks.graphs import op, proto, vnnlib, w, x


def attention():
    tokens = x(12, 3)
    queries, keys = (op("MatMul", tokens, w(3, 3)) for _ in range(2))
    weights = op("Softmax", op("MatMul", queries, op("Transpose", keys)))
    return proto(op("ReduceSum", op("MatMul", weights, tokens))).SerializeToString()


@pytest.mark.parametrize(("shift", "result"), [(-1e-3, "sat"), (0.5, "unsat")])
def test_folded_squares_lose_no_witness_and_still_prove(monkeypatch, shift, result):
    network, centre = Source("n.onnx", attention()), np.random.default_rng(0).normal(size=36).round(2)

    def parsed(threshold):
        text = vnnlib(np.c_[centre - 0.01, centre + 0.01].round(2), 1, f"(>= Y_0 {threshold:.6f})")
        return parse(create(network, Source("p.vnnlib", text.encode())))

    model = parsed(0).model
    corners = centre + 0.01 * np.r_[np.ones((1, 36)), np.random.default_rng(1).choice([-1, 1], (200, 36))]
    query = parsed(model.network.evaluate(corners)[:, model.tensors["Y"]].max() + shift)
    folded, pruned = [], Relaxation.pruned
    monkeypatch.setattr(
        Relaxation, "pruned", lambda self, flat=None: (folded.append(flat), pruned(self, flat))[1]
    )
    for module in ("narrowing", "sweeps"):
        monkeypatch.setattr(f"ggvnn.solver.bounds.{module}.HUGE", 300)
    monkeypatch.setattr("ggvnn.solver.bounds.sweeps.Sweeps._attack_is_due", lambda self: False)
    assert solve(query.model.network, query.regions[0], (), query.strategy, lambda: False).result == result
    assert sum(flat is not None for flat in folded) == 2
