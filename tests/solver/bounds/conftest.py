import pytest


@pytest.fixture
def blind(monkeypatch):
    """No witness is accepted, so the attack cannot hide a bound that would have ruled one out."""
    monkeypatch.setattr("ggvnn.solver.bounds.attack.best_witness", lambda *_: None)
