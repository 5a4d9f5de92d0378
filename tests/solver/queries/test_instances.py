import re

import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.queries.instances import read_instances

CLEAN = [("nets/a b.onnx", "p.vnnlib", 30), ("c.nnet", "q.txt", 1.5)]
ROWS = "nets/a b.onnx,p.vnnlib,30\nc.nnet,q.txt,1.5\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "instances.csv").write_bytes(text.encode(encoding))
        return read_instances(tmp_path / "instances.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.replace("\n", ",,\r\n,,,,\r\n\r\n"),
        ROWS.replace(",", " , "),
        ROWS.replace(",", "\t"),
        ROWS.replace("/", "\\"),
        "sep=;\n" + ROWS.replace(",", ";").replace("1.5", "1,5"),
        "Runs of Monday, second try\n\nNetwork,Property,Timeout (s)\n" + ROWS,
        "Results for a.onnx\n# c.nnet,q.txt,3\n" + ROWS,
        '"nets/a b.onnx","p.vnnlib","3e1"\nc.nnet,q.txt,+1.50',
        "timeout,vnnlib,note,onnx\n30,p.vnnlib,hard,nets/a b.onnx\n1.5,q.txt,,c.nnet\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_list_reads_alike_however_it_was_saved(read, tmp_path, text, encoding):
    found = [(row.network, row.property, row.timeout) for row in read(text, encoding)]
    assert found == [(tmp_path / network, tmp_path / property, limit) for network, property, limit in CLEAN]


def test_the_timeout_may_be_left_out(read):
    assert [(row.timeout, row.line) for row in read("a.onnx,p.txt\n\na.onnx,p.txt,\n")] == [
        (None, 1),
        (None, 3),
    ]


def test_a_file_that_is_there_only_gzipped_is_found(read, tmp_path):
    (tmp_path / "a.onnx.gz").touch()
    (row,) = read("a.onnx,p.txt,1")
    assert (row.network, row.written) == (tmp_path / "a.onnx.gz", ("a.onnx", "p.txt"))


def test_a_row_may_name_several_networks(read, tmp_path):
    (row,) = read("\"[('f', 'a.onnx'), ('g', 'b.onnx')]\",p.vnnlib,5")
    assert row.network == {"f": tmp_path / "a.onnx", "g": tmp_path / "b.onnx"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.onnx,p.txt,soon\n" + ROWS, "line 1: the timeout 'soon' is not a positive number"),
        (ROWS + "a.onnx,p.txt,-1", "line 3: the timeout '-1' is not a positive number"),
        ("a.onnx;p.txt;1.200", "line 1: the timeout '1.200' is ambiguous"),
        ('a.onnx,p.txt,"1,200"', "line 1: the timeout '1,200' is ambiguous"),
        ("a.onnx,p.txt,1,5", "line 1: the row has more than three fields"),
        ("a.onnx\n" + ROWS, "line 1: the row must name a network and a property"),
        ("a.onnx p.txt 5\n" + ROWS, "line 1: the row must name a network and a property"),
        ("network,property,timeout\n", "there is no row"),
    ],
)
def test_a_faulty_row_is_refused_and_never_skipped(read, text, message):
    with pytest.raises(BadInput, match=re.escape(message)):
        read(text)
