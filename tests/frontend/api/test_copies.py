import warnings
from fractions import Fraction

import numpy as np
import pytest

import ggvnn
from ggvnn import InputError, always, inputs, never, outputs
from ggvnn.solver.base.floats import types_of
from ggvnn.solver.queries.exact import judge, with_products
from tests.frontend.driving import dense
from tests.solver.properties.samples import read

vnnlib = pytest.importorskip("vnnlib")

a, b, ya, yb = inputs(3, "a"), inputs(3, "b"), outputs(1, "a"), outputs(1, "b")
BOXES = a.between(0, 1) & b.between(0, 1)
# relu(x0 - x1) + 0.125 x2 on the unit box: it rises with x0 and falls with x1.
MODEL = dense([[1, 0], [-1, 0], [0, 1]], [[1], [0.125]])


def verify(claim, network=MODEL):
    return ggvnn.verify(network, claim, jobs=1)


def raised(k):
    others = np.arange(3) != k
    return BOXES & (b[k] >= a[k]) & (a[others] == b[others]).all()


def test_monotonicity_is_proved_with_a_margin_and_only_touched_without(files):
    assert verify(always(yb >= ya - 1e-4, given=raised(0))).verdict == "unsat"
    touched = verify(always(yb >= ya, given=raised(0)))
    assert touched.verdict == "unknown" and "Y_b[0] - Y_a[0]" in touched.reason and "margin" in touched.reason


def test_a_counterexample_is_split_by_name(files):
    claim = always(yb >= ya - 1e-4, given=raised(1))
    found = claim.copies(result := verify(claim))
    assert found["b"].inputs[1] > found["a"].inputs[1] and found["b"].outputs < found["a"].outputs
    for copy in found.values():
        x0, x1, x2 = copy.inputs
        assert copy.outputs == pytest.approx([max(x0 - x1, 0) + x2 / 8])
    with pytest.raises(InputError, match="not the result"):
        never(ya > 0, given=a.between(0, 1)).copies(result)


def test_fairness_bounds_what_one_input_can_change(files):
    twins = BOXES & (a[:2] == b[:2]).all() & (a[2] == 0) & (b[2] == 1)
    answers = [verify(always(abs(ya - yb) <= most, given=twins)).verdict for most in (0.12, 0.13)]
    assert answers == ["sat", "unsat"]


def test_each_name_may_have_a_network_of_its_own(files):
    networks = {"a": MODEL, "b": dense(np.zeros((3, 1)))}
    claim = always(abs(ya - yb) <= 1, given=BOXES & (a == b).all())
    assert "(equal-to a)" in claim.vnnlib and verify(claim).verdict == "unsat"
    assert verify(claim.apart(), networks).verdict == "sat"


CONDITIONS = [
    lambda a, b, y, z: abs(y[0] - z[0]) <= Fraction(2, 3),
    lambda a, b, y, z: abs(y[0]) - 2 * abs(abs(z[0] + a[0]) - 1) > b[1] / 3,
    lambda a, b, y, z: abs(a - b).sum() == 2,
    lambda a, b, y, z: (a[0] / 3 + 1) * (z[0] - Fraction(1, 7)) * y[0] < Fraction(1, 9),
    lambda a, b, y, z: (a[0] != b[0]) & (a[:0] > 0).all() | (a[:0] > 0).any(),
]


@pytest.mark.parametrize("condition", CONDITIONS)
def test_the_saved_text_is_standard_and_exact(condition):
    text = never(condition(a, b, ya, yb), given=a[0] + ya + yb <= 9).vnnlib
    vnnlib.parse_query_string(text)
    saved, truths = read(text), set()
    for row in np.random.default_rng(0).integers(-2, 3, (200, 8)) / 2:
        values = with_products(saved, {"X": row[:6], "Y": row[6:]})
        truths.add(truth := bool(condition(*np.split(np.array([*map(Fraction, row)]), [3, 6, 7]))))
        assert judge(saved.formula, values, types_of("float64", 6)).fails != truth
    assert truths == {False, True}


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: a - inputs(3), "named and unnamed"),
        (lambda: never(outputs(1) > 0, given=BOXES), "named and unnamed"),
        (lambda: inputs(3, "a b"), "cannot name a network"),
        (lambda: inputs(28, 28), "as one tuple"),
        (lambda: never(a[0] > b[0], given=BOXES), "nothing of their outputs"),
        (lambda: never(abs(ya) * yb > 0, given=BOXES), "within a product"),
        (lambda: never(ya > 0, given=inputs(11, "a").within(0, 1, 1)), "only 10"),
    ],
)
def test_what_cannot_be_stated_is_refused(mistake, advice):
    with pytest.raises(InputError, match=advice):
        mistake()


@pytest.mark.parametrize(
    "relate", [lambda x, z: x - z, lambda x, z: x[1] <= 2 * z[1], lambda x, z: x.within(z, 1)]
)
@pytest.mark.parametrize("make", [inputs, outputs])
def test_two_unnamed_calls_that_are_set_against_each_other_warn(make, relate):
    with pytest.warns(RuntimeWarning, match=f'{make.__name__}\\(n, "a"\\)') as caught:
        relate(make(3), make(3))
    assert [warning.filename for warning in caught] == [__file__]


def test_two_unnamed_calls_still_give_the_same_variables():
    x, again, y = inputs(2), inputs(2), outputs(2)
    with warnings.catch_warnings(action="error"):
        mixed = never((y - y[0] >= again[1] - x[0]).all(), given=x.between(0, 1))
    assert mixed == never((y - y[0] >= x[1] - x[0]).all(), given=x.between(0, 1))


def test_unnamed_inputs_and_outputs_that_are_both_declared_twice_warn():
    x, z, y, w = inputs(3), inputs(3), outputs(3), outputs(3)
    with pytest.warns(RuntimeWarning, match="about one run") as caught:
        always((y[0] <= y[1]) | (w[1] <= w[2]), given=x.between(0, 1) & z.between(0, 1))
    assert [warning.filename for warning in caught] == [__file__]


def test_no_part_of_a_region_that_is_a_condition_is_dropped():
    region = inputs(3).between(0, 1) & (outputs(1) <= 0.5).all()
    with pytest.raises(InputError, match="names outputs"):
        ggvnn.bounds(MODEL, region)
    with pytest.raises(InputError, match="names outputs"):
        ggvnn.compare(MODEL, MODEL, region, tolerance=1)
    with pytest.raises(InputError, match="without a name"):
        ggvnn.compare(MODEL, MODEL, a.between(0, 1), tolerance=1)
