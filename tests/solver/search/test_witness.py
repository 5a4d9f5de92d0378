import ggvnn
from tests.checker.samples import DIAMOND, vnnlib


def test_a_box_whose_width_overflows_gives_a_reason_and_no_crash(tmp_path):
    (network := tmp_path / "a.nnet").write_bytes(DIAMOND.replace(b"100", b"1e308"))
    (property := tmp_path / "a.vnnlib").write_bytes(vnnlib(2, 1, "(<= Y_0 -1)", low="-1e308", high="1e308"))
    result = ggvnn.verify(network, property, jobs=1, store=tmp_path / "store")
    assert result.verdict == "unknown" and "too large" in result.reason
