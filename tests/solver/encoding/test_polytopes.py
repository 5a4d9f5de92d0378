"""A region that only its facets bound gets a box that is sound and tight."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from tests.solver.properties.samples import DECLARED, encode


def corners(facets):
    for (a, b, c), (d, e, f) in combinations(facets, 2):
        if determinant := a * e - b * d:
            x, y = Fraction(c * e - b * f, determinant), Fraction(a * f - c * d, determinant)
            if all(p * x + q * y <= r for p, q, r in facets):
                yield x, y


@pytest.mark.parametrize("seed", range(10))
def test_the_box_holds_every_exact_corner_and_little_more(seed):
    random = np.random.default_rng(seed)
    signs = np.tile([[1, 1, 1], [1, -1, 1], [-1, 1, 1], [-1, -1, 1]], (2, 1))
    facets = (signs * random.integers(1, 10 ** (1 + seed // 2), signs.shape)).tolist()
    (region,) = encode(
        DECLARED + "".join(f"(assert (<= (+ (* {a} X_0) (* {b} X_1)) {c}))" for a, b, c in facets)
    )
    for low, high, values in zip(region.lower, region.upper, zip(*corners(facets), strict=True), strict=True):
        assert 0 <= min(values) - Fraction(low) < 1e-9 and 0 <= Fraction(high) - max(values) < 1e-9


def test_absolute_values_are_facets_too_and_each_option_has_its_own_box():
    turned = "(<= (+ (abs (+ X_0 X_1 {0})) (abs (- X_0 X_1))) 1)"
    found = encode(f"{DECLARED}(assert (or {turned.format(0)} {turned.format(-10)}))")
    boxes = [[*region.lower, *region.upper] for region in found]
    assert np.allclose(boxes, [[-0.5, -0.5, 0.5, 0.5], [4.5, 4.5, 5.5, 5.5]], rtol=0, atol=1e-9)


def test_facets_that_leave_no_point_give_no_region():
    assert not encode(f"{DECLARED}(assert (and (<= (+ X_0 X_1) -1) (<= X_1 (* 2 X_0)) (<= X_0 (* 2 X_1))))")


def test_an_input_that_the_facets_leave_free_is_refused_by_name():
    with pytest.raises(BadInput, match="the input X_1 has no finite lower bound;"):
        encode(f"{DECLARED}(assert (and (<= -1 X_0 1) (<= (+ X_0 X_1) 1) (<= (- X_1 X_0) 1)))")
    with pytest.raises(BadInput, match="the input X_0 has no finite bounds"):
        encode(f"{DECLARED}(assert (<= -1 (+ X_0 X_1) 1))")
