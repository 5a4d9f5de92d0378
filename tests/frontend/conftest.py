from pathlib import Path

import pytest

from tests.frontend.driving import sums, tangle, vnnlib


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The working folder holds the samples, and the store is `store`."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GGVNN_STORE", str(tmp_path / "store"))
    Path("sums.onnx").write_bytes(sums().SerializeToString())
    Path("sat.vnnlib").write_text(vnnlib("(>= Y_0 1.5)"))
    Path("unsat.vnnlib").write_text(vnnlib("(>= Y_0 2.5)"))
    Path("hard.onnx").write_bytes(tangle().SerializeToString())
    Path("hard.vnnlib").write_text(vnnlib("(>= Y_0 40)", 40, 1, -1, 1))
    return tmp_path
