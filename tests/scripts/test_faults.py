"""A quick share of `scripts/faults`."""

import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the fault campaign needs Linux", allow_module_level=True)

from scripts.fault_campaign import campaign, outages, starving
from scripts.fault_campaign.trial import Broken, Trial

SHARE = {
    "kill": [0, 1, 2, 7],
    "interrupt": [0],
    "timeout": [1],
    "damage": range(4),
    "crowd": [1],
    "gc": [0, 3],
    "full-disk": [0],
    "read-only": [1],
    "memory": [2, 6, 8],
    "outage": [2, 9],
    "cut-off": [4],
}


@pytest.fixture(scope="module")
def references(tmp_path_factory):
    return campaign.make_references(tmp_path_factory.mktemp("faults"))


@pytest.mark.parametrize(("name", "index"), [(name, i) for name in campaign.SCENARIOS for i in SHARE[name]])
def test_a_fault_costs_no_verdict_and_no_stored_work(references, name, index, monkeypatch):
    monkeypatch.setattr(outages, "LEEWAY", 5.0)  # the machine may be busy, and a silent request takes 20 s
    if name == "outage":
        monkeypatch.setattr(outages, "SECONDS", 5.0)  # longer than a request's own tries
    if campaign.SCENARIOS[name].mounts and not starving.can_mount():
        pytest.skip("`unshare` cannot make a private mount here")
    campaign.run_trial(name, references, index)  # raises Broken


def test_the_campaign_notices_work_that_is_done_again(references, monkeypatch):
    verify = Trial.verify

    def forgetful(trial, **options):
        return verify(trial, *(["--fresh"] if trial.store.exists() else []), **options)

    monkeypatch.setattr(Trial, "verify", forgetful)
    with pytest.raises(Broken, match="done again"):
        campaign.run_trial("kill", references, 0)
