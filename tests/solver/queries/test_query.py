import gzip

import pytest

from ggvnn.solver import functions
from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.base.source import Source
from ggvnn.solver.queries.parsing import parse
from ggvnn.solver.queries.query import Query, create
from tests.solver.queries.files import SUM, onnx, vnnlib

NETWORK = Source("id.nnet", b"1,1,1,1\n1,1\n0\n0\n1\n0,0\n1,1\n1\n0\n")
PROPERTY = Source("p.txt", b"y0 >= 0.5\n")


def address(*files, **options):
    return functions.root(create(*files, **options))[0].address


@pytest.mark.parametrize(
    ("network", "options", "pinned"),
    [
        (NETWORK, {}, "610317ecef83ed0f0187dca572627d4296bd47835d6433fdac5aa9b10d9bacc2"),
        (
            NETWORK,
            {"preset": "S+D+P", "raw_units": True},
            "076993fad1d0b02f8b143b1a528eb177205a2e03503eea979fb0e377c29da97c",
        ),
        (
            NETWORK,
            {"initial_timeout": float("inf"), "splits": 2, "restart": True},
            "552ddc97a1756ea203285d985214f2c66c881d35f3f8eaf94ac88011059481b4",
        ),
        (
            {"g": NETWORK, "f": NETWORK},
            {"as_real": True},
            "338ceea7129e3bb2de6b9eab4f0171c0868c77680d64dcb72f1f988c1057c792",
        ),
    ],
)
def test_the_address_of_a_query_never_changes(network, options, pinned):
    assert address(network, PROPERTY, **options) == pinned


def test_file_names_and_gzip_are_no_part_of_the_address(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(NETWORK.data))
    (tmp_path / "b").write_bytes(PROPERTY.data)
    assert address(tmp_path / "a.gz", str(tmp_path / "b")) == address(NETWORK, PROPERTY)


def test_the_spelling_of_an_option_is_no_part_of_the_address():
    assert address(NETWORK, PROPERTY, timeout_factor=2, split=None) == address(
        NETWORK, PROPERTY, timeout_factor=2.0
    )


def test_a_query_comes_back_from_its_root_thunk():
    query = create({"f": NETWORK, "g": onnx(SUM)}, PROPERTY, preset="R", splits=2)
    thunk, blobs = functions.root(query)
    again = Query.from_plain(thunk.args, [blobs[blob] for blob in thunk.blobs])
    assert again.networks["g"][0].data == onnx(SUM).data
    assert functions.root(again) == (thunk, blobs)


@pytest.mark.parametrize(
    "change",
    [
        {"networks": {"": 2}},
        {"networks": {"": 0, "f": 1}},
        {"networks": {"": 1.0}},
        {"networks": []},
        {"choices": 3},
        {"choices": {"splits": 0}},
        {"preset": []},
        {"from_the_future": True},
    ],
)
def test_a_root_thunk_of_another_shape_is_refused(change):
    args, files = create(NETWORK, PROPERTY).to_plain()
    with pytest.raises(BadInput):
        Query.from_plain(args | change, files)


def test_a_query_is_parsed_once_whatever_its_files_are_called():
    first = parse(create(onnx(SUM, "one"), vnnlib("(>= Y_0 3)", name="one")))
    second = parse(create(onnx(SUM, "two"), vnnlib("(>= Y_0 3)", name="two"), preset="I"))
    assert second.regions is first.regions
    assert second.strategy.solver == "reluplex"


def test_an_error_names_the_users_file():
    for name in ("mine.txt", "yours.txt"):
        with pytest.raises(BadInput, match=f"{name}, line 1"):
            parse(create(NETWORK, Source(name, b"y7 >= 0")))


def test_two_networks_for_a_property_of_one_are_refused():
    with pytest.raises(BadInput, match="about one network, and 2 were given"):
        parse(create({"f": NETWORK, "g": NETWORK}, PROPERTY))
