import tempfile
from contextlib import suppress
from pathlib import Path

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.queries.instances import read_instances

WORDS = [b".onnx", b".vnnlib", b"network", b"property", b"timeout", b'"', b";", b"\\", b"\x1f\x8b", b"1,000"]


def seeds():
    return [
        b"a.onnx,b.vnnlib,30\n\nc d.nnet,e\\f.txt,1e2,\n",
        b'Title\r\nproperty;network;timeout\r\n"b.vnnlib";a.onnx;1,5\r\n',
        b"\"[('f', 'a.onnx'), ('g', 'b.onnx')]\",c.vnnlib,60\n",
    ]


def run(data):
    with tempfile.TemporaryDirectory() as folder, suppress(BadInput):
        path = Path(folder, "instances.csv")
        path.write_bytes(data)
        assert all(row.timeout is None or row.timeout > 0 for row in read_instances(path))
