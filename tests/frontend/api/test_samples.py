import math
import zlib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ggvnn.api.classifier import read_classifier
from ggvnn.api.errors import InputError
from ggvnn.api.samples import read_samples
from ggvnn.solver.base.source import Source
from tests.frontend.driving import dense

pytestmark = pytest.mark.usefixtures("files")

COLOUR = np.random.default_rng(0).integers(0, 256, (2, 5, 3), np.uint8)
GREY = COLOUR[..., 0]
ROWS = [[0.5, 1, 2], [3, 4, 5.5]]


def classifier(shape, mean=(0,), std=(1,)):
    model = dense(np.ones((math.prod(shape), 3)), shape=list(shape)).SerializeToString()
    return read_classifier(Source("model", model), None, [*map(Fraction, mean)], [*map(Fraction, std)], {})


def read(shape, *sources, labels=None, valid=None, warn=pytest.fail):
    return read_samples(classifier(shape), sources, labels, valid, print, warn)


def saved(picture, name="a.png", **options):
    (Image.fromarray(picture) if isinstance(picture, np.ndarray) else picture).save(name, **options)
    return name


@pytest.mark.parametrize(
    ("picture", "shape", "expected"),
    [
        (COLOUR, (1, 3, 2, 5), COLOUR.transpose(2, 0, 1) / 255),
        (COLOUR, (1, 2, 5, 3), COLOUR / 255),
        (GREY, (1, 10), GREY / 255),
        (GREY, (1, 3, 2, 5), np.stack([GREY] * 3) / 255),
        (np.dstack([GREY] * 3), (1, 1, 2, 5), GREY / 255),
        (np.dstack([COLOUR, np.full_like(GREY, 255)]), (1, 2, 5, 3), COLOUR / 255),
        (np.dstack([COLOUR, GREY]), (1, 2, 5, 4), np.dstack([COLOUR, GREY]) / 255),
        (Image.fromarray(COLOUR).quantize(), (1, 2, 5, 3), COLOUR / 255),
        (GREY.astype(np.uint16) * 200, (1, 2, 5), GREY * 200.0 / 65535),
        (GREY > 99, (1, 2, 5), GREY > 99),
    ],
)
def test_a_picture_is_laid_out_as_the_network_takes_it(picture, shape, expected):
    samples = read(shape, saved(picture))
    assert samples.points.ravel().tolist() == expected.ravel().tolist()
    assert samples.valid == (0, 1) and samples.single


def test_the_range_gives_a_pictures_black_and_white():
    assert read((1, 10), saved(GREY), valid=(0, 255)).points.tolist() == [GREY.ravel().tolist()]


def test_a_turned_jpeg_is_read_as_stored_and_aloud():
    exif, said = Image.Exif(), []
    exif[0x0112] = 6
    points = read((1, 2, 5), saved(GREY, "a.jpg", exif=exif), warn=said.append).points
    assert points.tolist() == [(np.ravel(Image.open("a.jpg")) / 255).tolist()] and "turned" in said[0]


def test_of_an_animation_the_first_frame_is_read_and_aloud():
    path, said = saved(GREY, save_all=True, append_images=[Image.fromarray(255 - GREY)]), []
    points = read((1, 10), path, warn=said.append).points
    assert points.tolist() == [(GREY.ravel() / 255).tolist()] and "only the first" in said[0]


@pytest.mark.parametrize(
    ("picture", "shape", "cause"),
    [
        (COLOUR, (1, 2, 5), "in colour"),
        (COLOUR, (1, 30), "first or last"),
        (np.zeros((3, 3, 3), np.uint8), (1, 3, 3, 3), "first or last"),
        (COLOUR, (1, 3, 5, 2), "5 pixels wide and 2 high"),
        (GREY, (1, 4), "5 pixels wide and 2 high"),
        (np.dstack([COLOUR, GREY]), (1, 2, 5, 3), "transparent"),
    ],
)
def test_a_picture_is_never_bent_to_fit(picture, shape, cause):
    with pytest.raises(InputError, match=cause):
        read(shape, saved(picture))


@pytest.mark.parametrize("exif", [b"garbage", b"MM\0*\0\0", b"MM\0*\0\0\0\x08\0\x05abc"])
def test_damaged_exif_data_leave_the_pixels_readable(exif):
    points = read((1, 10), saved(GREY, exif=b"Exif\0\0" + exif)).points
    assert points.tolist() == [(GREY.ravel() / 255).tolist()]


@pytest.mark.parametrize("kind", [b"gAMA", b"tRNS", b"iCCP", b"cHRM"])
def test_a_damaged_chunk_after_the_pixels_is_named(kind):
    data, body = Path(saved(GREY)).read_bytes(), kind + b"\0"
    Path("b.png").write_bytes(data[:-12] + b"\0\0\0\1" + body + zlib.crc32(body).to_bytes(4) + data[-12:])
    with pytest.raises(InputError, match=r"b\.png: cannot be read as a picture"):
        read((1, 10), "b.png")


def test_a_truncated_picture_is_named():
    Path("b.png").write_bytes(Path(saved(COLOUR)).read_bytes()[:50])
    with pytest.raises(InputError, match=r"b\.png: cannot be read as a picture"):
        read((1, 2, 5, 3), "b.png")


def test_a_folder_is_read_in_counting_order_and_labels_may_name_its_files():
    Path("set").mkdir()
    for name in "10.png", "2.PNG", ".hidden.png":
        saved(GREY, f"set/{name}", format="PNG")
    Path("labels.csv").write_text("file,label\n10.png,1\nset/2.PNG,2\n")
    samples = read((1, 10), "set", labels="labels.csv")
    assert (samples.names, samples.labels) == (["set/2.PNG", "set/10.png"], [2, 1])
    Path("labels.csv").write_text("10.png,1\n")
    with pytest.raises(InputError, match=r"must give set/2\.PNG one class"):
        read((1, 10), "set", labels="labels.csv")


@pytest.mark.parametrize(
    ("inputs", "labels"),
    [
        ("both.npz", "both.npz"),
        ("many.npz:test", "many.npz:y"),
        ("x.csv", "y.txt"),
        ("first.csv", "first"),
        (ROWS, np.eye(3)[[2, 0]]),
    ],
)
def test_inputs_and_labels_are_read_however_they_were_saved(inputs, labels):
    np.savez("both.npz", y=[2, 0], x=ROWS)
    np.savez("many.npz", train=np.ones((2, 3)), test=ROWS, y=[2, 0])
    Path("x.csv").write_text("a,b,c\n0.5,1,2\n3,4,5.5\n")
    Path("first.csv").write_text("2,0.5,1,2\n0,3,4,5.5\n")
    Path("y.txt").write_text("label\n2\n0\n")
    samples = read((1, 3), inputs, labels=labels)
    assert (samples.points.tolist(), samples.labels) == (ROWS, [2, 0])


@pytest.mark.parametrize(
    ("shape", "inputs", "labels", "cause"),
    [
        ((1, 3), "many.npz", None, "say which array"),
        ((1, 3), "many.npz:other", None, "only train, test"),
        ((1, 3), ROWS, [0], "1 numbers, for 2 inputs"),
        ((1, 3), ROWS, [0, 3], r"inputs\[1\] has the label 3"),
        ((1, 3), ROWS, [0.5, 1], "the label 0.5"),
        ((1, 2), ROWS, None, "--labels first"),
        ((1, 3), np.zeros((0, 3)), None, "0 numbers"),
        ((1, 3), [[0, 0, 0], [0, 1e39, 0]], None, r"inputs\[1\]: element 1 is not a finite"),
        ((1, 3, 2, 5), np.zeros((4, 2, 5, 3)), None, "transpose"),
    ],
)
def test_a_slip_is_named(shape, inputs, labels, cause):
    np.savez("many.npz", train=ROWS, test=ROWS)
    with pytest.raises(InputError, match=cause):
        read(shape, inputs, labels=labels)


def test_a_mean_for_each_channel_goes_with_the_channels():
    assert classifier((1, 3, 2, 2), mean=(1, 2, 3)).mean.tolist() == [1] * 4 + [2] * 4 + [3] * 4
    assert classifier((1, 2, 2, 3), mean=(1, 2, 3)).mean.tolist() == [1, 2, 3] * 4
    with pytest.raises(InputError, match="not plain"):
        classifier((1, 12), mean=(1, 2, 3))


@pytest.mark.parametrize(
    "text",
    [
        "a.png;2\nb.png;1\n",
        "file\tlabel\r\nset/b.png\t1\r\nset/a.png\t2\r\n",
        "a.png 2\nb.png 1\n",
        "a.png,2.0e+00,cat\nb.png,1.0e+00,dog\n",
        "label,file\n2,a.png\n1,b.png\n",
        ",file,label\n0,a.png,2.0\n1,b.png,1.0\n",
        '"./set/a.png" , "2"\nset\\b.png,1\nother/a.png,0\nb.png,0\n',
    ],
)
def test_labels_that_name_pictures_are_read_however_they_were_saved(text):
    Path("set").mkdir()
    Path("labels.csv").write_text(text)
    names = [saved(GREY, f"set/{name}.png") for name in "ab"]
    assert read((1, 10), *names, labels="labels.csv").labels == [2, 1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cats/a.png,1\n", "line 1 names another folder"),
        ("a.png,1\na.png,2\n", "line 2: a.png has another class in line 1"),
        ("file,label\na.png,cat\n", "line 2: write only the number"),
        (",file,label\n0,a.png,\n", "line 2: write only the number"),
        ("a.png,1,2\n", "line 1: write only the number"),
        ("a.png,7\n", r"labels\.csv: a\.png has the label 7"),
    ],
)
def test_a_picture_never_gets_a_doubtful_label(text, cause):
    Path("labels.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read((1, 10), saved(GREY), labels="labels.csv")


def test_a_picture_of_another_format_is_not_passed_over():
    Path("set").mkdir()
    for name in "a.png", "b.bmp":
        saved(GREY, f"set/{name}")
    with pytest.raises(InputError, match=r"b\.bmp: .* neither PNG nor JPEG"):
        read((1, 10), "set")


def test_a_short_row_is_found_by_its_line():
    Path("x.csv").write_text("a,b,c\n1,2,3\n4,5,\n6,7,8\n")
    with pytest.raises(InputError, match=r"x\.csv: .* line 3 has 2, where others have 3"):
        read((1, 3), "x.csv")


def test_one_hot_labels_may_have_the_heading_that_pandas_gives_them():
    Path("hot.csv").write_text("0,1,2\n0,0,1\n1,0,0\n")
    assert read((1, 3), ROWS, labels="hot.csv").labels == [2, 0]


def test_a_mean_in_levels_of_255_needs_its_range():
    model, said = classifier((1, 10), mean=(128,), std=(58,)), []
    read_samples(model, [saved(GREY)], None, None, print, said.append)
    read_samples(model, [saved(GREY)], None, (0, 255), print, pytest.fail)
    assert "is --range 0 255 missing?" in said[0]
