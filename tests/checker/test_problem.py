"""Properties and `.nnet` files, as the checker reads them."""

import gzip
import math
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.checker import problem
from ggvnn.checker.errors import Unsupported
from tests.checker.samples import DIAMOND, diamond, evaluate, model, nnet, vnnlib

BOX = "x0 >= -1\nx0 <= 1\nx1 >= -1\nx1 <= 1\n"


def checks_at(query, x):
    return evaluate(query.layers, x)[0][query.layers[-1].span]


def met(query, x):
    z = checks_at(query, x)
    inside = [c for c in query.cases if not c.void and (c.lower <= x).all() and (x <= c.upper).all()]
    return any((z[case.checks] <= 0).all() for case in inside)


@pytest.mark.parametrize(
    ("assertion", "meaning"),
    [
        ("(< 0.2 X_0 Y_0 1)", lambda a, b, y: 0.2 < a < y < 1),
        ("(not (< 0.2 X_0 Y_0 1))", lambda a, b, y: not 0.2 < a < y < 1),
        ("(not (and (>= X_0 0) (or (> X_1 .5) false)))", lambda a, b, y: not (a >= 0 and b > 0.5)),
        ("(=> (> X_0 0) (> X_1 0) (> Y_0 1))", lambda a, b, y: a <= 0 or b <= 0 or y > 1),
        ("(not (=> (> X_0 0) (not true)))", lambda a, b, y: a > 0),
        ("(>= (- (* 2 X_0 3) (/ X_1 -4 2) 1) (- Y_0))", lambda a, b, y: 6 * a + b / 8 - 1 >= -y),
        ("(<= (* (- 2) X_1) (+ 5D-1 X_0 (- X_0)))", lambda a, b, y: -2 * b <= 0.5),
        ("(or (= X_0 X_1) (not (distinct X_0 X_1 Y_0)))", lambda a, b, y: False),
        ("(and (!= X_0 0) (not (= Y_0 1)))", lambda a, b, y: True),
    ],
)
def test_the_cases_hold_just_where_the_formula_does(assertion, meaning):
    query = diamond(assertion)
    for a, b in np.random.default_rng(0).uniform(-1, 1, (100, 2)):
        assert met(query, np.array([a, b])) == meaning(a, b, abs(a + b) + abs(a - b))


def test_cases_and_checks_are_numbered_as_the_format_says():
    query = diamond("(or (>= Y_0 3) (<= (* 4 Y_0) X_0))", "(or (>= X_1 0) (>= (* 2 Y_0) 6) (<= Y_0 7))")
    assert [case.checks.tolist() for case in query.cases] == [[0], [0], [0, 1], [2], [0, 2], [1, 2]]
    assert checks_at(query, [1, 0]).tolist() == [1, -5, 1.75]
    assert np.shares_memory(query.cases[0].lower, query.cases[3].lower)
    assert query.neurons.tolist() == [0, 1, 2, 3, 4, 5, 7, 8, 9]


def test_a_box_is_the_least_one_around_the_exact_numbers():
    case = diamond("(<= 0.1 X_0 (/ 1 3))", "(<= 1e-400 X_1 0.5)").cases[0]
    assert Fraction(case.lower[0]) < Fraction(1, 10) < Fraction(math.nextafter(case.lower[0], 1))
    assert Fraction(case.upper[0]) > Fraction(1, 3) > Fraction(math.nextafter(case.upper[0], 0))
    assert (case.lower[1], case.upper[1]) == (0, 0.5)


@pytest.mark.parametrize(
    ("assertion", "void"),
    [
        ("(= X_0 0.1)", False),
        ("(<= 0.10000000000000000000001 X_0 0.1)", True),
        ("(>= X_0 1)", False),
        ("(>= X_0 1.00000000000000000001)", True),
        ("(> X_0 1)", True),
        ("(<= 1 1)", False),
        ("(< 1 1)", True),
        ("(<= Y_0 0)", False),
        ("(< Y_0 0)", True),
        ("(>= Y_0 1e30)", False),
        ("(<= Y_1 0)", True),
        ("(<= Y_1 1e-300)", False),
        ("(>= Y_2 2)", True),
        ("(<= Y_2 -1.99999999999999999999)", False),
        ("(> Y_3 2)", True),
        ("(>= Y_3 2)", False),
        ("(< Y_3 -2)", True),
        ("(<= Y_3 -2)", False),
        ("(< Y_4 -5)", False),
    ],
)
def test_a_case_is_void_only_if_it_is_exactly_false(assertion, void):
    nodes = [("Relu", "x", "a"), ("Sigmoid", "x", "b"), ("Tanh", "x", "t"), ("Mul", "t,low", "c")]
    nodes += [("Clip", "x,low,high", "d"), ("LeakyRelu", "x", "e")]
    network = model(nodes, {"x": (1,)}, {"low": -2.0, "high": 2.0}, outputs="abcde")
    assert [case.void for case in problem.read(network, vnnlib(1, 5, assertion)).cases] == [void]


def test_marabou_lines_hold_together_and_may_name_hidden_neurons():
    text = BOX + "// note\n+y0 -2x1 <= .5 // why\n0.5y0 = 1\nh_1_1 >= 1\nh_2_1 >= 2\nh_0_0 <= 0.25\n"
    nodes = [("MatMul", "x,v", "z"), ("Relu", "z", "a"), ("MatMul", "a,w", "y")]
    twin = model(nodes, {"x": (2,)}, {"v": [[1.0, -1, 1, -1], [1, -1, -1, 1]], "w": np.ones((4, 1))})
    for network in (DIAMOND, twin):
        query = problem.read(network, text.encode())
        assert checks_at(query, [0.25, 1]).tolist() == [-0.25, 0, 0, 2.25, 2]
        assert query.cases[0].upper.tolist() == [0.25, 1]


@pytest.mark.parametrize(
    "nodes",
    [
        [("Relu", "x", "a"), ("Relu", "x", "b"), ("Add", "a,b", "y")],
        [("Tanh", "x", "a"), ("Relu", "a", "y")],
    ],
)
def test_hidden_neurons_have_names_only_in_one_chain_of_relus(nodes):
    with pytest.raises(Unsupported, match="has no h_2_0"):
        problem.read(model(nodes, {"x": (2,)}), (BOX + "h_2_0 >= 1").encode())


def test_a_rounded_nnet_weight_makes_no_case_void():
    network = nnet(([[1]], [0]), ([[1]], [0.1]))  # the float64 nearest to 0.1 is above it
    assert not problem.read(network, b"y0 <= 0.1").cases[0].void


def test_a_header_bounds_the_inputs_in_either_unit():
    network = nnet(([[2]], [1]), low=1, high=9, mean=3, scale=4)
    plain, raw = (problem.read(network, b"x0 >= 0\ny0 <= 0", raw_units) for raw_units in (False, True))
    assert [(q.cases[0].lower[0], q.cases[0].upper[0]) for q in (plain, raw)] == [(0, 1.5), (1, 9)]
    assert (checks_at(plain, [5])[0], checks_at(raw, [5])[0]) == (11, (2 * (5 - 3) / 4 + 1) * 4 + 3)


@pytest.mark.parametrize(
    ("assertion", "warning"),
    [
        ("(>= X_0 0)", ""),
        ("(<= 0 X_0 0.66666667)", ""),
        ("(<= 0 X_0 0.67)", problem.CUT),
        ("(>= X_0 -1e-9)", problem.CUT),
        ("(or (>= X_0 1) (<= X_0 0.5))", problem.CUT),
        ("(>= X_0 1)", problem.ALL_VOID),
    ],
)
def test_a_header_that_cuts_the_stated_region_gives_a_warning(assertion, warning):
    network = nnet(([[1]], [0]), low=0, high=2, scale=3)
    assert problem.read(network, vnnlib(1, 1, assertion, low=None)).warning == warning


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_line_endings_and_gzip_make_no_difference(encoding, ending):
    text = '; é (\n(set-info :source |a ; )|)(set-info :x ")")\n' + vnnlib(2, 1, "(>= Y_0 +3.)").decode()
    files = (DIAMOND.decode().replace(",", ";\t"), text + "\n(check-sat)(exit)")
    query = problem.read(*(gzip.compress(t.replace("\n", ending).encode(encoding)) for t in files))
    assert checks_at(query, [1, 0]).tolist() == [1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (vnnlib(2, 1, "(<= (* X_0 X_1) 1)"), "line 6: .*products"),
        (vnnlib(2, 1, "(<= Y_0 0,5)"), "line 6: '0,5' is not a number"),
        (vnnlib(2, 1, "(<= Y_0 1e99999)"), "line 6: .* not a number"),
        (vnnlib(2, 1, "(<= Y_0 1e999)"), "beyond float64"),
        (vnnlib(2, 1, "(<= Y_1 0)"), "line 6: Y_1 is not declared"),
        (vnnlib(2, 1, "(xor true false)"), "line 6: .*xor"),
        (vnnlib(2, 1, "(<= (/ Y_0 0) 1)"), "line 6: a divisor is zero"),
        (vnnlib(2, 1, "(<= Y_0 1"), "line 6: a bracket"),
        (vnnlib(2, 1, "(not " * 5000 + "true" + ")" * 5000), "line 6: .*depth"),
        (vnnlib(2, 1, *["(or (<= Y_0 1) (>= Y_0 2))"] * 17), "100,000 cases"),
        (vnnlib(2, 2), "has no Y_1"),
        (vnnlib(2, 1, low=None), "X_0 has none"),
        (b"(declare-const X_0 Int)", "line 1: .*Int"),
        (b"(exit)(assert true)", "line 1: an assertion follows"),
        (vnnlib(2, 1) + b"(check-sat)\n(assert (<= X_0 -2))", "line 6: an assertion follows"),
        (b"(vnnlib-version <2.0>)", "line 1: .*vnnlib-version"),
        (b"x0 >= 0\ny0 y1 <= 1", "line 2: 'y1 ' is not a term"),
        (b"\x1f\x8b\x08", "ended"),
        (b"", "empty"),
        *(
            (vnnlib(2, 1, f"(or (>= Y_0 9) ; too high{mark}(>= Y_0 1)\n)"), "end of a line")
            for mark in "\x85\u2028\u2029"
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_property_is_refused_with_its_place_and_cause(text, cause):
    with pytest.raises(Unsupported, match=f"^the property: .*{cause}"):
        problem.read(model([("ReduceSum", "x", "y")], {"x": (2,)}), text)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (DIAMOND[:-3], "ends early"),
        (DIAMOND + b"1,\n", "line 19: there is more"),
        (DIAMOND.replace(b"1,-1,\n", b"1,\n", 1), "line 10: it has 1 numbers, not 2"),
        (DIAMOND.replace(b"1,1,1,1", b"1,nan,1,1"), "line 17"),
        (nnet(([[2]], [1]), scale=0), "ranges"),
        (nnet(([[2]], [1]), low=1, high=-1), "below its minimum"),
        (DIAMOND.replace(b"sample", "sample\u2028".encode()), "end of a line"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_nnet_is_refused_with_its_place_and_cause(network, cause):
    with pytest.raises(Unsupported, match=f"^the network: .*{cause}"):
        problem.read(network, BOX.encode())
