import math
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.api.errors import InputError
from ggvnn.api.expressions import always, inputs, never, outputs
from ggvnn.solver.base.floats import types_of
from ggvnn.solver.encoding import products
from ggvnn.solver.properties.formula import atoms
from ggvnn.solver.queries.exact import judge, with_products
from tests.solver.properties.samples import encode, meets, read, sum_model

x, y = inputs(2), outputs(2)
BOX = x.between(0, 1)
POINTS = np.stack(np.meshgrid(*[np.arange(-1, 10) / 8] * 2), axis=-1).reshape(-1, 2)
MATRIX = np.array([[1, -2.0], [0.5, 1], [0, 3]])

# Each is run on our expressions, and on NumPy's arrays for the truth.
CONDITIONS = [
    lambda x, y: y[0] >= 1.5,
    lambda x, y: (y[0] - 2 * x[1] < 0.25) | (y[-1] == x[0] / 2),
    lambda x, y: ~((1 - y[0] > -x[0]) & (y[1] != 0)),
    lambda x, y: (np.array([1.25, 0.5]) <= y).any(),
    lambda x, y: (MATRIX @ y <= x @ MATRIX.T + 1).all(),
    lambda x, y: (y[:, None] - x[None, ::-1] >= 0).all(),
    lambda x, y: abs(y - 1).sum() - abs(x[0] - 0.5) <= 0.8,
    lambda x, y: y.sum() + sum(x * [1, -1]) > y @ np.array([0.5, 2]),
]


def violations(property):
    model = products.with_products(sum_model(), read(property.vnnlib))
    return meets(model, encode(property.vnnlib), POINTS)


@pytest.mark.parametrize("condition", CONDITIONS)
def test_never_is_violated_where_the_condition_holds_and_always_where_it_fails(condition):
    values = sum_model().network.evaluate(POINTS)
    holds = np.array([condition(row[:2], row[4:]) for row in values])
    inside = ((POINTS >= 0) & (POINTS <= 1)).all(axis=1)
    assert 0 < (holds & inside).sum() < inside.sum()
    assert (violations(never(condition(x, y), given=BOX)) == (inside & holds)).all()
    assert (violations(always(condition(x, y), given=BOX)) == (inside & ~holds)).all()


@pytest.mark.parametrize("norm", [1, 2, math.inf])
def test_a_ball_and_its_negation_are_exact(norm):
    ball = x.within([0.5, 0.25], 0.625, norm)
    inside = np.linalg.norm(POINTS - [0.5, 0.25], norm, axis=1) <= 0.625
    for condition, truth in ((ball, inside), (~ball, ~inside), (~~ball, inside)):
        saved = read(never(condition, given=x.between(-9, 9)).vnnlib)
        values = (with_products(saved, {"X": point}) for point in POINTS)
        assert [not judge(saved.formula, x, types_of("float64", 2)).fails for x in values] == truth.tolist()


@pytest.mark.parametrize(
    ("norm", "sum"),
    [
        (1, "(+ (abs (- X_0 0.5)) (abs X_1)) 0.1"),
        (2, "(+ (* (- X_0 0.5) (- X_0 0.5)) (* X_1 X_1)) 0.01"),
    ],
)
def test_a_ball_is_written_with_its_box_and_negated_without(norm, sum):
    ball, box = x.within([0.5, 0], 0.1, norm), x.between([0.4, -0.1], [0.6, 0.1])
    assert never(ball, given=BOX).vnnlib == never(box, given=BOX).vnnlib + f"(assert (<= {sum}))\n"
    assert always(ball, given=BOX).vnnlib.endswith(f"(assert (> {sum}))\n")


def test_a_saved_property_is_in_the_style_of_the_competition(tmp_path):
    never((y[1:] >= y[0]).any() | (y[0] <= -3), given=inputs(1).between(0.1, [2])).save(tmp_path / "p")
    assert (tmp_path / "p").read_text().splitlines()[1:] == [
        "(declare-const X_0 Real)",
        "(declare-const Y_0 Real)",
        "(declare-const Y_1 Real)",
        "",
        "(assert (>= X_0 0.1))",
        "(assert (<= X_0 2.0))",
        "(assert (or (<= Y_0 Y_1) (<= Y_0 -3.0)))",
    ]


@pytest.mark.parametrize(
    ("number", "meaning"),
    [
        (0.1, Fraction(1, 10)),
        (-1e-300, Fraction(-1, 10**300)),
        (np.float32(0.1), Fraction(13421773, 2**27)),
        (Fraction(-1, 3), Fraction(-1, 3)),
        (10**30, 10**30),
    ],
)
def test_numbers_are_saved_exactly(number, meaning):
    *_, atom = atoms(read(never(y[0] <= number, given=BOX).vnnlib).formula)
    assert atom.bound == meaning


def test_an_image_is_flattened_row_by_row():
    image = inputs((2, 3))
    assert "(<= X_5 7.0)" in never(image[1, 2] <= 7, given=image.between(0, 1)).vnnlib


def test_a_term_that_is_used_again_and_again_does_not_blow_up():
    term = y[0]
    for _ in range(100):
        term = term + term
    *_, atom = atoms(read(never(term <= 1, given=BOX).vnnlib).formula)
    assert atom.terms == ((("Y", 0), 2**100),)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: 0 <= x[0] <= 1, "between"),
        (lambda: (y[0] <= 1) and (y[1] <= 1), "write & |"),
        (lambda: never(y >= 0, given=BOX), r"\.all\(\) or \.any\(\)"),
        (lambda: ~(y >= 0), r"\.all\(\) or \.any\(\)"),
        (lambda: always(True, given=BOX), "expected a condition"),
        (lambda: x[0] / y[0], "division by a variable"),
        (lambda: x.between(0, [1, 2, 3]), "shape"),
        (lambda: x.between(0, np.inf), "finite"),
        (lambda: x.within(0, -1), "radius"),
        (lambda: x.within(0, [1, 2]), "radius"),
        (lambda: x.within(0, 1, 3), "norm"),
        (lambda: x.within([[0], [0]], 1), "centre"),
        (lambda: y[2], "out of bounds"),
        (lambda: x[0] + inputs(3)[0], "different sizes"),
    ],
)
def test_what_could_be_misread_is_refused(mistake, advice):
    with pytest.raises(InputError, match=advice):
        mistake()
