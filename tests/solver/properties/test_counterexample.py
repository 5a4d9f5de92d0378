import re

import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.properties.counterexample import read_counterexample
from tests.solver.properties.samples import DECLARED_2, UNIT_BOX_2, read


def counterexample(text):
    return read_counterexample(Source("c", text.encode()), read(DECLARED_2 + UNIT_BOX_2).declarations)


@pytest.mark.parametrize(
    "text",
    [
        "sat\n((X_0 0.5)\n (X_1 -1e-3)\n (Y_0 1)\n (Y_1 2))\n",
        "(\r\n(Y_1 2.) (Y_0 1.0) (X_1 (- 0.001)) (X_0 .5)\r\n)",
        "sat\nX real [1,2]\n0.5\n-0.001\nH real [1,2]\n7\n8\nY real [1,2]\n1\n2\n",
        '{"result": "sat", "counterexample": {"inputs": [0.5, -0.001], "outputs": [1, 2.0]}}',
    ],
)
def test_each_format_gives_the_inputs_and_the_outputs(text):
    assert counterexample(text) == ([0.5, -0.001], [1, 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unsat\n", "the result is unsat"),
        ("sat\n", "gives no input"),
        ("sat\n((X_0 1)\n(X_2 1))", "X_1 has no value"),
        ("sat\n((X_0 1)\n(X_0 2))", "line 3: X_0 is given twice"),
        ("((X_0 nan))", "line 1: 'nan' is not a finite number"),
        ("((X_0 0,5))", "line 1: the comma in '0,5' is ambiguous"),
        ("((X_0 1) (X_1 0.12", "truncated"),
        ("((X_0 1) (Z_0 1))", "at 'Z_0'"),
        ("X real [1,2]\n0.5\n", "line 1: X has 1 values, and takes 2"),
        ("Q real [1]\n0.5\n", "line 1: the property declares no tensor"),
        ('{"result": "unsat", "counterexample": null}', "holds no counterexample"),
    ],
)
def test_a_faulty_counterexample_is_refused(text, message):
    with pytest.raises(BadInput, match=re.escape(message)):
        counterexample(text)
