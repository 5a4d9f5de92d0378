"""The edge cases beside the checkout, through the whole command."""

import csv

import pytest

from tests.conftest import SHARED
from tests.frontend.driving import run

LIST = SHARED / "cases" / "cases.csv"
CASES = list(csv.reader(LIST.read_text().splitlines()))[1:] if LIST.is_file() else []


@pytest.mark.parametrize(("network", "property", "expected"), CASES)
def test_an_edge_case_gets_its_listed_answer(shared, network, property, expected):
    ran = run("verify", shared / "cases" / network, shared / "cases" / property, "--jobs", 1, "--timeout", 60)
    if expected.startswith("error:"):
        assert (ran.status, ran.out) == (2, "")
        assert expected.removeprefix("error:") in ran.err
    else:
        assert (ran.status, ran.word) == (0, expected)
        assert ("vacuous" in ran.out + ran.err) == (property == "empty_box.vnnlib")
