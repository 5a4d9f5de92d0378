import math

import pytest

from ggvnn.api.errors import InputError
from ggvnn.api.points import table_of
from ggvnn.solver.base.source import read_source


@pytest.fixture
def read(tmp_path):
    def read(text, fits=lambda shape: math.prod(shape) == 3):
        (tmp_path / "points").write_text(text)
        return table_of(read_source(tmp_path / "points"), fits)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,1,-2.25\n",
        "a,b,c\r\n0.5, 1, -2.25,\r\n",
        "0.5\n1\n\n-225e-2",
        "0.5 1\n-2.25",
        "0,5;1;-2,25",
        "0,5\t1\t-2,25",
        '\ufeff"0.5","1","-2.25"',
        "# saved by NumPy\n5.0e-01 1.0e+00 -2.25e+00",
        "Readings of 2024\n[m],[s],[kg]\n0.5,1,-2.25",
        ",,\n,0.5,1,-2.25",
        "[0.5, 1, -2.25]",
        "[\n  [0.5],\n  [1],\n  [-2.25]\n]\n",
        "[[ 0.5   1.\n  -2.25]]",
        "(0.5, 1, -2.25)",
        "array([ 0.5 ,  1.  , -2.25],\n      dtype=float32)",
        "tensor([[ 0.5000,  1.0000, -2.2500]], device='cuda:0', grad_fn=<AddBackward0>)",
        "[np.float32(0.5), np.float32(1.0), np.float32(-2.25)]",
        ",0,1,2\n0,0.5,1.0,-2.25\n",
        ",a,b,c\n17,0.5,1.0,-2.25\n",
        "\t0\t1\t2\n0\t0.5\t1.0\t-2.25\n",
        ",7\nsepal length,0.5\nb,1.0\nc,-2.25\n",
        '"","V1","V2","V3"\n"1",0.5,1,-2.25\n',
    ],
)
def test_an_input_is_read_however_it_was_saved(read, text):
    table = read(text)
    assert (table.numbers.ravel().tolist(), table.assumed) == ([0.5, 1, -2.25], "")


@pytest.mark.parametrize(
    ("text", "assumed"),
    [
        ("0,1,2\n0.5,1.0,-2.25\n", "line 1 is a heading"),
        ("0\n0.5\n1.0\n-2.25\n", "line 1 is a heading"),
        ("0,0.5\n1,1.0\n2,-2.25\n", "the first column is an index"),
        ("Unnamed: 0,a,b,c\n4,0.5,1.0,-2.25\n", "the first column is an index"),
        ("index,0,1,2\n4,0.5,1.0,-2.25\n", "the first column is an index"),
    ],
)
def test_what_could_be_data_is_left_out_only_if_the_rest_fits_and_never_silently(read, text, assumed):
    table = read(text)
    assert (table.numbers.ravel().tolist(), table.assumed) == ([0.5, 1, -2.25], assumed)
    assert read(text, lambda shape: False).numbers.size > 3


@pytest.mark.parametrize("text", ["0,0.5,1,7", "0\n0\n5\n7"])
def test_a_leading_zero_is_data(read, text):
    assert read(text).numbers.size == 4


@pytest.mark.parametrize(
    "text", ["1,2,3\n4,5,6", ",0,1,2\n0,1,2,3\n1,4,5,6", "[1,2,3]\n[4,5,6]", "[[1,2,3],[4,5,6]]"]
)
def test_a_table_keeps_its_shape(read, text):
    assert read(text, lambda shape: shape[1:] == (3,)).numbers.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_a_file_that_fits_in_two_ways_is_refused(read):
    with pytest.raises(InputError, match="not plain whether line 1 is a heading"):
        read("0,1,2\n4,5,6", lambda shape: shape[1:] == (3,))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("NaN,NaN,NaN\n1,2,3", "line 1: 'NaN' is not a finite"),
        ("nan\n1\n2\n3", "line 1: 'nan' is not a finite"),
        ("a,b,c\nNA,-inf,2\n1,2,3", "line 2: 'NA' is not a number"),
        ("#N/A\n1\n2\n3", "line 1: '#N/A'"),
        ("a,b,c\n?,?,0.5\n1,2,3", r"line 2: '\?'"),
        ("?,?,0.5\n1,2,3", r"line 1: '\?'"),
        (",0.5,1\n1,2,3", "line 1: a value is missing"),
        ("a,b,c\n,5,1\n1,2,3", "line 2: a value is missing"),
        ("a,b,c\n,,1\n1,2,3", "line 2: a value is missing"),
        (",a,b,c\n0,1,2,3\n1,,,", "line 3: it does not have one value for each"),
        ("0,5;1 250,5", "'1 250.5' is not a number"),
        ("[1,,2,3]", "a value is missing"),
        ("[1,\nnull, 3]", "line 2: 'null'"),
        ("[1 2 ... 3]", "not printed"),
        ("[[1, 2], [3]]", "differ in length"),
        ("[1, 2, 3", "never closed"),
        ("[1, 2, 3]]", "closes nothing"),
        ('{"x": [1, 2, 3]}', "JSON object"),
        ('"0,5","1","2"', "ambiguous"),
        ("a,b,c", "no row of numbers"),
    ],
)
def test_the_cause_of_a_refusal_is_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
