"""`abs`, `let`, `ite`, `define-fun` and helper variables mean what SMT-LIB says, and stay small."""

import re
from fractions import Fraction
from itertools import product
from random import Random

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.encoding import regions
from ggvnn.solver.encoding.products import with_products
from ggvnn.solver.properties import linear
from ggvnn.solver.properties.formula import atoms, fold
from ggvnn.solver.queries import exact
from tests.solver.properties.samples import (
    DECLARED,
    UNIT_BOX,
    declared,
    encode,
    meets,
    read,
    sum_model,
    wide_model,
)
from tests.solver.properties.scripts import script

GRID = [-1.0, -0.5, 0.0, 0.25, 1.0]
HELPERS = DECLARED + "".join(f"(declare-const {name} Real)" for name in "hkm") + "\n"


def holds(property, x, y=(0.0, 0.0)):
    values = exact.with_products(property, {"X": np.array(x, float), "Y": np.array(y, float)})

    def atom_holds(atom):
        left = sum(Fraction(values[key][at]) * Fraction(weight) for (key, at), weight in atom.terms)
        return {"<": left < atom.bound, "<=": left <= atom.bound, "=": left == atom.bound}[atom.relation]

    return fold(property.formula, atom_holds, all, any)


def test_random_scripts_mean_what_the_standard_says():
    random = Random(0)
    for _ in range(100):
        text, meaning = script(random, ["X_0", "X_1", "Y_0"])
        property = read(DECLARED + text)
        for a, b, y in random.sample(list(product(GRID, repeat=3)), 8):
            names = {"X_0": Fraction(a), "X_1": Fraction(b), "Y_0": Fraction(y)}
            assert holds(property, (a, b), (y, 0)) == meaning(names), text


def test_the_checks_of_random_scripts_are_met_where_the_scripts_are():
    random, points = Random(1), np.random.default_rng(1).random((12, 2)).astype(np.float32).astype(float)
    outputs = sum_model().network.evaluate(points)[:, 4]
    for _ in range(40):
        text, meaning = script(random, ["X_0", "X_1", "Y_0"])
        property = read(DECLARED + UNIT_BOX + text)
        model = with_products(sum_model(), property)
        met = meets(model, regions(model, property), points)
        for (a, b), y, found in zip(points, outputs, met, strict=True):
            wanted = meaning({"X_0": Fraction(a), "X_1": Fraction(b), "Y_0": Fraction(y)})
            assert found == wanted, text
            miss = exact.judge(
                property.formula,
                exact.with_products(property, {"X": np.array([a, b]), "Y": np.array([y, 0])}),
                model.input_types,
            )
            assert miss.fails != wanted, text


def test_let_binds_in_parallel_and_a_function_does_not_see_its_callers_names():
    swapped = read(DECLARED + "(assert (let ((X_0 X_1) (X_1 X_0)) (< X_0 X_1)))")
    assert holds(swapped, (1, 0)) and not holds(swapped, (0, 1))
    text = "(define-fun f ((a Real)) Real (+ a X_0))(assert (let ((X_0 5)) (= (f X_0) 6)))"
    assert holds(read(DECLARED + text), (1, 0))


@pytest.mark.parametrize(
    ("assertion", "meaning"),
    [
        ("(and (< X_0 h) (<= h X_1))", lambda a, b: a < b),
        (
            "(and (<= X_0 h) (< 0 h) (<= (+ h k) 0.25) (<= X_1 k) (<= 0 k))",
            lambda a, b: a + max(b, 0) <= 0.25 > b,
        ),
        ("(not (<= h X_0))", lambda a, b: True),
        ("(< (+ X_0 (abs h) (* 0 h X_1)) (+ X_1 (abs (- h))))", lambda a, b: a < b),
        ("(and (= X_0 (* 2 h)) (= k (* h h)) (<= k X_1))", lambda a, b: a * a / 4 <= b),
        ("(and (<= h X_0) (>= h X_0) (> (* h X_1) 0))", lambda a, b: a * b > 0),
        ("(and (or (= h X_0) (= h 2)) (= k (- h 1)) (or (= k X_1) (> k 3)))", lambda a, b: b in (a - 1, 1)),
        (
            "(and (< X_0 h X_1) " + "".join(f"(distinct h {k / 8})" for k in range(-12, 12)) + ")",
            lambda a, b: a < b,
        ),
        ("(<= (+ (abs (- X_0 h)) (abs (- X_1 h))) 0.5)", lambda a, b: abs(a - b) <= 0.5),
        ("(and (= h (ite (> X_0 0) 1 X_0)) (distinct h X_1))", lambda a, b: (1 if a > 0 else a) != b),
        (
            "(and (= X_0 (+ h m)) (= X_1 (+ k m)) (<= 0 h 0.5) (<= 0 k 0.5) (<= -0.5 m 0))",
            lambda a, b: max(abs(a), abs(b), abs(a - b)) <= 0.5,
        ),
    ],
)
def test_a_property_holds_if_some_values_of_its_helpers_meet_it(assertion, meaning):
    property = read(f"{HELPERS}(assert {assertion})")
    assert [holds(property, x) for x in product(GRID, GRID)] == [meaning(*x) for x in product(GRID, GRID)]


def chain(first, step, last, length=60):
    lets = "".join(f"(let ((p {step.format(i=i)})) " for i in range(length))
    return f"{DECLARED}{UNIT_BOX}(assert (let ((p {first})) {lets}{last}{')' * length}))"


@pytest.mark.parametrize(
    "text",
    [
        chain("Y_0", "(+ p p)", "(> p 1)"),
        chain("Y_0", "(+ (abs (- p 1)) (abs (+ p 1)))", "(> p 1)", 30),
        chain("(> Y_0 0)", "(and p p)", "p"),
        chain("(> Y_0 0)", "(xor p (> (+ Y_1 (* {i} X_0)) 1))", "p"),
        chain("0", "(ite (> Y_0 (* {i} Y_1)) (+ p 1) p)", "(> p 20)", 40),
        DECLARED
        + UNIT_BOX
        + "(define-fun f0 ((x Real)) Real (abs x))"
        + "".join(
            f"(define-fun f{i + 1} ((x Real)) Real (+ (f{i} (+ x 1)) (f{i} (- x 1))))" for i in range(40)
        )
        + "(assert (> (f40 Y_0) 1))",
    ],
    ids=["sums", "abs", "and", "xor", "counting", "functions"],
)
def test_what_is_shared_is_not_copied(text):
    property, found = read(text), encode(text)
    assert 0 < sum(len(layer.bias) for region in found for layer in region.layers) < 20_000
    values = exact.with_products(property, {"X": np.array([0.5, 0.5]), "Y": np.array([9.0, 0.125])})
    assert exact.judge(property.formula, values, sum_model().input_types).fails != holds(
        property, (0.5, 0.5), (9, 0.125)
    )


def test_a_long_sum_of_absolute_values_is_one_layer():
    sizes = " ".join(f"(abs (- X_{i} X_{i + 1}))" for i in range(299))
    box = "".join(f"(assert (<= (abs X_{i}) 1))" for i in range(300))
    property = read(f"{declared(300)}{box}(assert (<= (+ {sizes}) 2))")
    model = with_products(wide_model(300), property)
    (region,) = regions(model, property)
    assert len(list(atoms(property.formula))) == 601 and (region.upper == 1).all()
    assert [len(layer.bias) for layer in (*model.network.layers, *region.layers)] == [2, 299, 1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("(assert (let (a 1) true))", "line 6: a let reads"),
        ("(assert (let ((a 1) (a 2)) true))", "line 6: this let binds one name twice"),
        ("(assert (and (let ((a 1)) true) (< a 1)))", "line 6: 'a' is not declared"),
        ("(assert (< (ite X_0 1 2) 1))", "line 6: the arguments of ite must be"),
        ("(assert (< (abs X_0 X_1) 1))", "line 6: abs has 2 arguments"),
        ("(define-fun f (x Real) Real x)", "line 6: a definition reads"),
        ("(define-fun f () Bool 1)", "line 6: the body of f must be Bool"),
        ("(define-fun f () Int 1)", "line 6: f uses the sort 'Int'"),
        ("(define-fun h () Real 1)", "line 6: the name 'h' is taken"),
        ("(define-fun f ((x Real)) Real x)(assert (< (f 1 2) 1))", "line 6: f has 2 arguments, and takes 1"),
        ("(define-fun f ((x Real)) Real (f x))(assert (< (f 1) 1))", "no function may call itself"),
        ("(declare-const p Bool)", "line 6: p is declared as 'Bool'"),
        ("(assert (< (* h X_0) 1))\n(assert (< k 1))", "line 6: the helper variable h is multiplied by a"),
        ("(assert (let (((X_0) 5)) (> X_0 2)))", "line 6: a let reads"),
        ("(define-fun f ((x Real)) Real (+ x z))\n(assert (< (f 1) 1))", "line 6: 'z' is not declared"),
        ("(define-fun f ((x Real)) Real x)\n(assert (< (f 1) z))", "line 7: 'z' is not declared"),
        (
            "(define-fun f ((x Real)) Real (abs x))\n(define-fun abs ((x Real)) Real 7)",
            "line 7: abs is defined here, after a function has used it",
        ),
        ('(set-info :source "a\nb")\n(assert (< |a b| 1))', "line 8: '|a%0020b|' is not declared"),
        ("(declare-const y_2 Real)(assert (> y_2 Y_0))", "line 6: the name 'y_2' is neither"),
        ("(declare-const Y2 Real)(assert (> Y2 Y_0))", "line 6: the name 'Y2' is neither"),
        (
            "(assert (let ((a X_0)) " + "(let ((a (* a a))) " * 20 + "(< a 1)" + ")" * 22,
            "products of variables",
        ),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_cause(line, message):
    with pytest.raises(BadInput, match=f"^p.*{re.escape(message)}"):
        read(HELPERS + line)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("(> (+ " + " ".join(f"(ite (> X_0 {i}) {2**i} 0)" for i in range(30)) + ") Y_0)", "`ite` terms"),
        ("(> (+ " + " ".join(f"(abs (- h {2**i}))" for i in range(30)) + ") Y_0)", "absolute values"),
        ("(and " + "".join(f"(or (> h (* {i} X_0)) (> k (* {i} X_1)))" for i in range(30)) + ")", "helper"),
    ],
    ids=["ite", "abs", "or"],
)
def test_what_blows_up_is_refused_by_its_line(line, cause, monkeypatch):
    monkeypatch.setattr("ggvnn.solver.properties.rewriting.SPARE_WORK", 2000)
    with pytest.raises(BadInput, match=f"^p, line 7: .*{cause}.* too large"):
        read(f"{HELPERS}(assert (< X_0 1))\n(assert {line})\n(assert (< X_1 1))\n")


def test_a_quoted_symbol_is_the_plain_one_and_a_string_holds_no_syntax():
    text = """(set-info :source |sad :( ; and
        long|) ; a stray | or " in a comment
        (declare-const |Y_1| Real)(declare-const |a b| Real)
        (assert (< X_0 |a b| |Y_1|))
        (set-info :notes "glad :) ""too"" ;")"""
    property = read(DECLARED + text)
    assert holds(property, (0, 0), (0, 1)) and not holds(property, (1, 0), (2, 1))


def test_a_chain_of_names_is_not_walked_for_each_use(monkeypatch):
    sizes, multiply = [], linear._multiplied_out

    def counted(whole):
        sums = [whole]
        for outer in sums:
            sums += [part for _, part in outer.parts if isinstance(part, linear.Sum)]
        sizes.append(len(sums))
        return multiply(whole)

    monkeypatch.setattr(linear, "_multiplied_out", counted)
    links = (f"(define-fun c{i + 1} () Real (+ c{i} X_0))(assert (< c{i + 1} 100))" for i in range(200))
    property = read(f"{DECLARED}(define-fun c0 () Real Y_0){''.join(links)}")
    assert holds(property, (0.5, 0), (-1, 0)) and not holds(property, (0.5, 0)) and max(sizes) < 10


def test_a_misnamed_output_is_not_taken_for_a_helper():
    with pytest.raises(BadInput, match="line 2: the name 'Y0' is neither"):
        read("(declare-const X_0 Real)\n(declare-const Y0 Real)\n(assert (> Y0 X_0))")
