import math
from contextlib import suppress

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.properties.counterexample import read_counterexample
from tests.fuzz.properties import NUMBERS
from tests.solver.properties.samples import DECLARED_2, UNIT_BOX_2, read

WORDS = [*NUMBERS, b"(X_0 ", b"(- ", b"X real [1,2]\n", b"null", b"NaN", b"unsat"]
DECLARATIONS = read(DECLARED_2 + UNIT_BOX_2).declarations


def seeds():
    return [
        b"sat\n((X_0 0.5)\n (X_1 (- 1e-3))\n (Y_0 1))\n",
        b"sat\nX real [1,2]\n0.5\n1\nH real [1,2]\n0\n0\nY real [1,2]\n1\n2\n",
        b'{"result": "sat", "counterexample": {"inputs": [0.1, 2], "outputs": [0.3]}}',
    ]


def run(data):
    with suppress(BadInput):
        inputs, outputs = read_counterexample(Source("c", data), DECLARATIONS)
        assert all(map(math.isfinite, inputs + outputs))
