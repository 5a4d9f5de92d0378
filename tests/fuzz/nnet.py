"""The .nnet reader, in both units."""

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.reading import read_model
from tests.solver.networks.graphs import NNET, assert_well_formed

WORDS = [b",", b";", b"\n", b"//", b"-", b"0", b"inf", b"nan", b"1e308", b"1e-320", b"1D5", b"99999999", b'"']


def seeds():
    smallest = b"1,1,1,1\n1,1\n0\n0\n1\n0,0\n1,1\n2\n3\n"
    return [NNET.encode(), NNET.encode("utf-16"), NNET.replace(",", "\t").encode(), smallest]


def run(data):
    try:
        model = read_model([Source("fuzz", data)], frozenset({"H:h_1"}), raw_units=len(data) % 2 == 1)
    except BadInput:
        return
    assert_well_formed(model)
