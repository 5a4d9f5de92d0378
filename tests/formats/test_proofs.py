"""Proofs that an earlier ggvnn wrote must stay valid for ever."""

from pathlib import Path

import pytest

import ggvnn
from ggvnn.solver.bounds.journal import Rule
from tests.solver.proofs.test_stages import rules_of

PROOFS = sorted(Path(__file__).parent.glob("proof_*/*.proof"))


@pytest.mark.parametrize("proof", PROOFS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_an_old_proof_is_valid(proof):
    assert ggvnn.check(proof.with_suffix(".onnx"), proof.with_suffix(".vnnlib"), proof).valid


def test_the_samples_use_every_rule():
    assert {rule for proof in PROOFS for rule in rules_of(proof.read_bytes())} == set(Rule)


def test_a_proof_of_a_later_version_is_not_taken_for_valid(tmp_path):
    (later := tmp_path / "later.proof").write_bytes(
        PROOFS[0].read_bytes().replace(b"proof 1", b"proof 99", 1)
    )
    checked = ggvnn.check(PROOFS[0].with_suffix(".onnx"), PROOFS[0].with_suffix(".vnnlib"), later)
    assert not checked.valid and "ggvnn proof 1" in checked.reason
