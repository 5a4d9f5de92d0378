"""The ONNX reader, on damaged files."""

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.onnx.operators import RULES
from ggvnn.solver.networks.reading import read_model
from tests.solver.networks.cases import NAMES, case
from tests.solver.networks.graphs import assert_well_formed

WORDS = [b"\xff" * 9 + b"\x01", b"\0\0\xc0\x7f", b"location", *(name.encode() for name in RULES)]


def seeds():
    return [case(name).SerializeToString() for name in NAMES]


def run(data):
    hidden = {0: ["H:t2"], 1: ["H:h_1"]}.get(len(data) % 8, [])
    try:
        model = read_model([Source("fuzz", data)], frozenset(hidden))
    except BadInput:
        return
    assert_well_formed(model)
