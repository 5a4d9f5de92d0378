import pytest


@pytest.fixture
def blind(monkeypatch):
    """No witness is accepted, so the attack cannot hide a bound that would have ruled one out."""
    monkeypatch.setattr("ggvnn.solver.bounds.attack.finding_among", lambda *_: None)


@pytest.fixture(autouse=True)
def splits_as_asked(monkeypatch):
    """Otherwise no network here with sigmoids has enough inputs for its neurons to be split."""
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.FEW_INPUTS", 0)
