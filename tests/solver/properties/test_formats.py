"""The three formats of property."""

import re
from fractions import Fraction
from pathlib import Path

import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.properties.fixed import equalities
from ggvnn.solver.properties.formula import PRODUCT, And, Atom, Or, atoms
from ggvnn.solver.properties.reading import check_not_swapped
from tests.solver.properties.samples import DECLARED, DECLARED_2, UNIT_BOX, UNIT_BOX_2, read

X0, X1, Y0, Y1 = ("X", 0), ("X", 1), ("Y", 0), ("Y", 1)
NNET = b"// a comment\n2,2,2,2,\n2,2,2,\n"
ONNX = b"\x08\x07\x12\x00"
PAIR = (
    "(vnnlib-version <2.0>)\n"
    '(declare-network f (declare-input A real [3]) (declare-hidden H real [2] "a;0")\n'
    "  (declare-output B real []))\n"
    '(declare-network g (equal-to f) (declare-input C real [3]) (declare-hidden G real [2] "b")\n'
    "  (declare-output D real []))\n"
)


@pytest.mark.parametrize(
    "text", [DECLARED + "(assert (<= (* X_0 X_1) 1))", DECLARED_2 + "(assert (<= (* X[0,0] X[0,1]) 1.0))"]
)
def test_a_product_of_variables_is_a_further_variable(text):
    ((left, right),) = read(text).products
    assert {left[0], right[0]} == {((X0, 1),), ((X1, 1),)}
    assert stated(text) == ({(PRODUCT, 0): 1}, "<=", 1)


def stated(text, **options):
    (atom,) = read(text, **options).formula.parts
    return dict(atom.terms), atom.relation, atom.bound


@pytest.mark.parametrize(
    ("word", "value"),
    [
        *((word, Fraction(1, 2)) for word in [".5", "+0.5", "5e-1", "5.E-01", "0.05D+1", "00.500"]),
        ("\N{MINUS SIGN}2", -2),
        ("0." + "3" * 100, Fraction(10**100 // 3, 10**100)),
        ("1e-300", Fraction(1, 10**300)),
    ],
)
def test_every_format_reads_every_spelling_of_a_number_exactly(word, value):
    for text in (
        f"{DECLARED}(assert (>= X_1 {word}))",
        f"{DECLARED}(assert  (>=\tX_1\n{word}))",
        f"{DECLARED_2}(assert (>= X[0,1] {word}))",
        f"x1 >= {word}",
    ):
        assert stated(text) == ({X1: -1}, "<=", -value)


@pytest.mark.parametrize(
    ("assertion", "expected"),
    [
        ("(< (- Y_1) (- 1.0))", ({Y1: -1}, "<", -1)),
        ("(>= (+ Y_0 Y_0) 3)", ({Y0: -2}, "<=", -3)),
        (
            "(= (* 2 (- X_0 Y_0 1) 0.1) (/ Y_0 4))",
            ({X0: Fraction(1, 5), Y0: Fraction(-9, 20)}, "=", Fraction(1, 5)),
        ),
        ("(not (<= Y_0 Y_1))", ({Y0: -1, Y1: 1}, "<", 0)),
        ("(not (not (> 1 -X_0)))", ({X0: -1}, "<", 1)),
        ("(<= X_0 (-0.5))", ({X0: 1}, "<=", Fraction(-1, 2))),
    ],
)
def test_linear_terms_may_stand_on_both_sides(assertion, expected):
    assert stated(f"{DECLARED}(assert {assertion})") == expected


def test_negation_is_pushed_down_to_the_atoms():
    (formula,) = read(DECLARED + "(assert (not (=> (<= 0 X_0 1) (or (= Y_0 2) false))))").formula.parts
    within = And((Atom(((X0, -1),), "<=", 0), Atom(((X0, 1),), "<=", 1)))
    differs = Or((Atom(((Y0, 1),), "<", 2), Atom(((Y0, -1),), "<", -2)))
    assert formula == And((within, And((differs, And(())))))


def test_the_rest_of_an_smt_script_is_passed_over():
    script = "(set-logic QF_LRA)\n(declare-fun X_0 () Real),\n(assert (<= X_0 1)) ; )\n(check-sat)(exit)"
    assert stated(script) == ({X0: 1}, "<=", 1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("+y0 -2y1 <= 0", ({Y0: 1, Y1: -2}, "<=", 0)),
        ("y0 0.5y1 = 1", ({Y0: 1, Y1: Fraction(1, 2)}, "=", 1)),
        ("Y0 - 1e1 * y1 + 1>X_0,  // note", ({Y0: -1, Y1: 10, X0: 1}, "<", 1)),
        ("h_2_1 + -1h_0_1 <= 3", ({("H:h_2", 1): 1, X1: -1}, "<=", 3)),
    ],
)
def test_marabou_lines_are_linear_constraints(line, expected):
    assert stated(f"// heading\n\n{line}\n") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DECLARED + "(assert (<= Y_0 1)\n", "line 5: the parenthesis that opens here is never closed"),
        (DECLARED + "(assert (<= Y_0 1)\n\n(assert (<= Y_0 1))", "line 5: the parenthesis that opens here"),
        (DECLARED + "(assert (<= Y_0 1))(exit)\n(assert (<= Y_0 0))", "line 5: assertions follow this exit"),
        (DECLARED + "(assert (<= Y_0 1)))", "line 5: this closing parenthesis"),
        (DECLARED + "\n(assert (<= Y_7 1))", "line 6: 'Y_7' is not declared"),
        (DECLARED + "(assert (<= (/ 1 X_0) 1))", "line 5: a division by a variable"),
        (DECLARED + "(assert (<= (/ X_0 0) 1))", "line 5: a division by zero"),
        (DECLARED + "(assert (<= (sin X_0) 1))", "line 5: the operator 'sin'"),
        (DECLARED + "(assert (<= X_0 0,5))", "line 5: the comma in '0,5' is ambiguous"),
        (DECLARED + "(assert (<= X_0 inf))", "line 5: 'inf' is not a finite number"),
        (DECLARED + "(assert (and X_0))", "line 5: the arguments of and must be comparisons"),
        (DECLARED + "(assert (<= X_0 1) (<= X_1 1))", "line 5: assert has 2 arguments"),
        (DECLARED + "(push 1)", "line 5: the command 'push'"),
        (DECLARED, "asserts nothing"),
        ("(declare-const X_0 Int)", "line 1: X_0 is declared as 'Int'"),
        ("(declare-const speed Real)", "line 1: the name 'speed'"),
        ("; nothing\n", "only comments"),
        ("x0 >= 0\ny1_1 >= 0", "line 2: 'y1_1' is neither"),
        ("x0 >= 0,5", "line 1: the comma in '0,5' is ambiguous"),
        ("x0 >= 1 000", "line 1: '1 000' is not a sum"),
        ("x0 * x1 >= 1", "line 1: 'x0 * x1' is not a sum"),
        ("x0 >= 0\nx0 <=", "line 2: 'x0 <=' is not one constraint"),
        (DECLARED_2 + "(assert (<= X[0,2] 1.0))", "line 4: Index out of bounds"),
        (DECLARED_2 + "(assert (<= X[0,-1] 1.0))", "line 4: '[0,-1]' must list whole numbers"),
        (DECLARED_2 + "(assert (<= X[0,1.5] 1.0))", "line 4: '[0,1.5]' must list whole numbers"),
        (DECLARED_2 + "(assert (<= Z[0,0] 1.0))", "line 4: Undeclared variable: 'Z'"),
        (DECLARED_2 + "(assert (<= X[0,0] 1.0)", "line 4: not valid VNN-LIB 2.0 at the end of the file"),
        (DECLARED_2.replace("Y real", "Y int32") + UNIT_BOX_2, "line 3: Y is typed as int32"),
        (NNET, "this is a network"),
        (ONNX, "this is a network"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_refusal_names_the_line_and_the_cause(text, message):
    with pytest.raises(BadInput, match=f"^p.*{re.escape(message)}"):
        read(text)


def test_a_floating_point_query_needs_consent():
    text = DECLARED_2.replace("X real", "X float32") + "(assert (<= X[0,0] Y[0,1]))"
    with pytest.raises(BadInput, match=r"line 2: X is typed as float32.*--as-real"):
        read(text)
    assert stated(text, as_real=True) == ({X0: 1, Y1: -1}, "<=", 0)
    assert [d.element_type for d in read(text, as_real=True).declarations] == ["float32", "real", "real"]


def test_version_2_may_be_spaced_and_commented_freely():
    text = "; é\n" + DECLARED_2 + "( assert ; 1e5\n(=\tH[ 0 ,\n1 ]\N{NO-BREAK SPACE}(- 3 1 Y[0,0])))"
    assert stated(text) == ({("H:h_2", 1): 1, Y0: 1}, "=", 2)


def test_the_tensors_of_two_networks_follow_each_other():
    property = read(PAIR + "(assert (< (+ C[1] G[1]) (- D B)))")
    (atom,) = atoms(property.formula)
    assert dict(atom.terms) == {("X", 4): 1, ("H:1:b", 1): 1, Y1: -1, Y0: 1}
    assert sorted(property.spell(variable) for variable, _ in atom.terms) == ["B", "C[1]", "D", "G[1]"]
    assert (property.networks, property.equal_to) == (("f", "g"), (("g", "f"),))
    assert (property.hidden_of("f"), property.hidden_of("g")) == ({"H:a;0"}, {"H:b"})


def test_only_inputs_that_are_always_equal_count_as_equalities():
    assertions = [
        "(== C[0] A[0])",
        "(and (<= A[1] C[0]) (>= A[1] C[0]))",
        "(<= A[2] C[2])",
        "(>= A[2] (- C[2] 1.0))",
        "(== A[2] (- C[2]))",
        "(or (== A[2] C[1]) (<= B D))",
    ]
    assert equalities(read(PAIR + "".join(f"(assert {a})" for a in assertions))) == {
        ((0, 1), (3, -1)): 0,
        ((1, 1), (3, -1)): 0,
        ((2, 1), (5, 1)): 0,
    }


@pytest.mark.parametrize("property", [DECLARED + UNIT_BOX, "; c\n" + DECLARED_2, "// c\n+y0 -y1 <= 0"])
@pytest.mark.parametrize("network", [NNET, ONNX])
def test_swapped_arguments_are_pointed_out(network, property):
    sources = Source("net", network), Source("prop", property.encode("utf-16"))
    check_not_swapped(*sources)
    with pytest.raises(BadInput, match="swapped; give the network first: net prop"):
        check_not_swapped(*reversed(sources))


def test_the_examples_in_the_docs_can_be_read(tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "properties.md").read_text()
    code, *files = re.findall(r"^```(?:python|lisp|text)\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    monkeypatch.chdir(tmp_path)
    exec(code, {})
    formats = [read(text).format for text in (Path("first_wins.vnnlib").read_text(), *files)]
    assert formats == ["VNN-LIB 1.0", "VNN-LIB 1.0", "VNN-LIB 2.0", "Marabou"]
