import codecs
import re
from fractions import Fraction

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.reading import read_model
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import NNET, assert_matches_original


def read(text=NNET, hidden=(), raw_units=False):
    data = text if isinstance(text, bytes) else text.encode()
    return read_model([Source("net.nnet", data)], frozenset(hidden), raw_units)


def values(lowered, point):
    found = lowered.network.evaluate(np.array([point], float))[0]
    return {key: found[neurons].tolist() for key, neurons in lowered.tensors.items()}


def with_line(number, text):
    lines = NNET.split("\n")
    return "\n".join([*lines[: number - 1], text, *lines[number:]])


def test_properties_are_in_normalised_units():
    lowered = read()
    assert values(lowered, [1, 2])["Y"] == [3.5]
    assert np.array(lowered.input_limits).tolist() == [[0, -2], [1, 2]]
    assert_matches_original(lowered, 1e-15)


def test_raw_units_apply_the_header_to_inputs_and_outputs():
    lowered = read(raw_units=True)
    assert values(lowered, [30, 4])["Y"] == pytest.approx([3.5 * 10 + 100])
    assert np.array(lowered.input_limits).tolist() == [[10, -4], [30, 4]]
    assert len(lowered.network.layers) == 2
    assert_matches_original(lowered, 1e-15)
    self_check(lowered)


def test_hidden_layers_have_marabou_s_numbers():
    lowered = read(hidden=[f"H:h_{level}" for level in range(4)])
    found = values(lowered, [1, 2])
    assert [found[f"H:h_{level}"] for level in range(4)] == [[1, 2], [3.5, -1.25], [3.5, 0], [3.5]]
    assert_matches_original(lowered, 1e-15)
    with pytest.raises(BadInput, match="no layer h_4; the layers are h_0 to h_3"):
        read(hidden=["H:h_4"])


def test_normalised_limits_cover_the_exact_ones_and_no_more():
    lower, upper = read(with_line(8, "3,-0.7,10,")).input_limits
    for end, real in zip(
        [lower[0], upper[0], lower[1], upper[1]], [0, (20, 3), (-40, 7), (40, 7)], strict=True
    ):
        real = Fraction(*real) if real else 0
        assert abs(np.nextafter(end, 0)) <= abs(real) <= abs(end)


def test_raw_limits_cover_the_header_s_decimals():
    lower, upper = read(NNET.replace("10,-4,\n30,4,", "0.1,-4,\n0.3,4,"), raw_units=True).input_limits
    assert lower[0] < Fraction("0.1") < np.nextafter(lower[0], 1)
    assert np.nextafter(upper[0], 0) < Fraction("0.3") < upper[0]


def test_limits_may_be_infinite():
    assert read(with_line(5, "-inf,-1e308,")).input_limits[0].tolist() == [-np.inf, -np.inf]


VARIANTS = {
    "UTF-8 mark": codecs.BOM_UTF8 + NNET.encode(),
    "UTF-16": NNET.encode("utf-16"),
    "UTF-16 without a mark": NNET.encode("utf-16-be"),
    "Windows-1252": ("// caf\xe9 \N{HORIZONTAL ELLIPSIS} 1,2\n" + NNET).encode("cp1252"),
    "Shift JIS": ("// \u30cd\u30c3\u30c8\n" + NNET).encode("shift_jis"),
    "CRLF": NNET.replace("\n", "\r\n"),
    "CR": NNET.replace("\n", "\r"),
    "no last newline": NNET.rstrip(),
    "no comment": NNET.split("\n", 1)[1],
    "comments everywhere": NNET.replace("\n", " // a note, 1\n  // another\n"),
    "blank rows": "\n" + NNET.replace("\n", "\n \t\n,,,\n"),
    "no trailing commas": NNET.replace(",\n", "\n"),
    "padded by a spreadsheet": NNET.replace("\n", ",,,\n"),
    "spaces": NNET.replace(",", " , "),
    "tabs": NNET.replace(",", "\t"),
    "semicolons": ";;\n" + NNET.replace(",", ";"),
    "quoted": re.sub(r"(-?[\d.]+)", r'"\1"', NNET),
    "scientific": re.sub(r"-?[\d.]+", lambda n: f"{float(n[0]):+.18E}", NNET),
    "Fortran": re.sub(r"-?[\d.]+", lambda n: f"{float(n[0]):.6E}".replace("E", "D"), NNET),
    "hexadecimal": re.sub(r"-?[\d.]+", lambda n: float(n[0]).hex(), NNET),
    "bare points": NNET.replace("0.5", ".5").replace("\n1,", "\n1.,"),
    "Unicode minus": NNET.replace("-", "\N{MINUS SIGN}"),
    "no mean and range of the outputs": with_line(7, "10,0,").replace("20,2,10,", "20,2,"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_reads_the_same_however_it_was_saved(name):
    clean, saved = read(), read(VARIANTS[name])
    assert saved.network.encode() == clean.network.encode()
    assert np.array_equal(saved.input_limits, clean.input_limits)


@pytest.mark.parametrize(
    ("line", "text", "cause"),
    [
        (2, "2.5,2,1,2,", "whole numbers"),
        (2, "99999999999,2,1,2,", "over the limit"),
        (3, "2,1e15,1,", "over the limit"),
        (3, "3,2,1,", "from 2 inputs to 1 outputs"),
        (6, "9,4,", "maximum of input 0 is below"),
        (8, "20,0,10,", "range of an input is zero"),
        (9, "1,1,1,", "expected 2 .* found 3"),
        (9, "1,,1,", "empty field"),
        (9, "1,5;1,0", "decimals with a point"),
        (9, "1,one,", "'one' is not a number"),
        (9, "1,nan,", "NaN .* weights of layer 1"),
        (11, "1e999,", "infinite .* bias of layer 1"),
        (15, "1,", "more rows"),
    ],
)
def test_a_fault_is_named_with_its_line(line, text, cause):
    with pytest.raises(BadInput, match=f"^net.nnet, line {line}: .*{cause}"):
        read(with_line(line, text))


@pytest.mark.parametrize("lines", range(1, 14))
def test_a_truncated_file_is_refused(lines):
    with pytest.raises(BadInput, match="truncated"):
        read("\n".join(NNET.split("\n")[:lines]))
