"""A pole, or the edge of a domain, is proved out of reach or else named. It is never assumed away."""

import pytest

from ggvnn.solver.base.source import Source
from tests.solver.graph import force
from tests.solver.networks.graphs import op, proto, x

PARTIAL = {
    "Reciprocal": lambda z: op("Reciprocal", z, name="risky"),
    "Div": lambda z: op("Div", op("Cos", z), z, name="risky"),
    "Log": lambda z: op("Log", z, name="risky"),
    "Sqrt": lambda z: op("Sqrt", z, name="risky"),
    "Pow": lambda z: op("Pow", z, -2.0, name="risky"),
}
each_operator = pytest.mark.parametrize("operator", PARTIAL)


def verdict(term, lower, upper, forbidden, **options):
    text = "(declare-const X_0 Real) (declare-const Y_0 Real)"
    text += f"(assert (>= X_0 {lower})) (assert (<= X_0 {upper})) (assert {forbidden})"
    files = Source("a.onnx", proto(term).SerializeToString()), Source("a.vnnlib", text.encode())
    return force(*files, **options).verdict


@each_operator
@pytest.mark.parametrize("squash", ["Sin", "Softsign", "Sign"])
def test_a_pole_in_the_box_is_named_though_what_follows_is_bounded(operator, squash, monkeypatch):
    # An attack right beside the pole could end the search first, at a point that rounding leaves in doubt.
    monkeypatch.setattr("ggvnn.solver.bounds.attack.finding_among", lambda *_: None)
    term = op("Mul", op(squash, PARTIAL[operator](op("Sub", x(1, 1), 0.3))), 3.0)
    found = verdict(term, -1.0, 1.0, "(>= Y_0 4.0)")
    assert found.result == "unknown"
    assert f"{operator} node" in found.reason and "risky" in found.reason


@pytest.mark.parametrize("operator", ["Reciprocal", "Div", "Log", "Pow"])
def test_a_pole_at_the_edge_of_the_box_counts(operator):
    term = op("Mul", op("Sin", PARTIAL[operator](x(1, 1))), 3.0)
    assert verdict(term, 0.0, 1.0, "(>= Y_0 4.0)").result == "unknown"


@each_operator
@pytest.mark.parametrize("hurried", [False, True])
def test_a_pole_that_only_a_smaller_box_rules_out_is_proved_out_of_reach(operator, hurried):
    given = x(1, 1)
    near = op("Add", op("Sub", op("Relu", given), op("Relu", op("Sub", given, 0.001))), 0.1)
    term = op("Mul", op("Sin", PARTIAL[operator](near)), 3.0)
    assert verdict(term, -1.0, 1.0, "(>= Y_0 4.0)", hurried=hurried).result == "unsat"


@each_operator
def test_a_counterexample_is_found_beside_a_pole(operator):
    found = verdict(PARTIAL[operator](x(1, 1)), -1.0, 2.0, "(and (>= Y_0 0.6) (<= Y_0 0.68))")
    assert found.result == "sat"
    assert 0.6 <= found.outputs[0] <= 0.68


@pytest.mark.parametrize("dtype", ["float32", "int64"])
def test_a_pole_counts_though_what_follows_would_be_constant_without_it(dtype):
    """The file gives NaN below zero, and the comparison makes a 0 of that."""
    given = op("Cast", x(1, 1, dtype=dtype), to=1)
    always = op("Greater", op("Sin", PARTIAL["Log"](op("Add", given, 0.5))), -5.0)
    term = op("Add", op("Cast", always, to=1), op("Mul", given, 0.01))
    assert verdict(term, -3.0, 3.0, "(<= Y_0 0.5)").result != "unsat"
