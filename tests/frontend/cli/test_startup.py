"""What the command line does to start faster must not show in its answers."""

import sys

import pytest

from ggvnn.cli.deferring import DEFERRED
from ggvnn.executors.local import usable_cores
from tests.frontend.driving import spawn

pytestmark = pytest.mark.usefixtures("files")

VERIFY = """
import sys
from ggvnn.cli import _run, process
process.configure()
{}
_run(["verify", "hard.onnx", "anything.vnnlib"], owns_process=True)
print("onnxruntime" in sys.modules)
"""


def verify(sabotage=""):
    """The verdict, and whether the coordinator loaded onnxruntime."""
    with open("hard.vnnlib") as hard, open("anything.vnnlib", "w") as easy:
        easy.writelines(line for line in hard if "declare" in line or "Y_" not in line)
        easy.write("(assert (>= Y_0 -1e30))\n")
    lines = spawn(sys.executable, "-c", VERIFY.format(sabotage)).out.splitlines()
    return lines[0], lines[-1] == "True"


@pytest.mark.skipif(usable_cores() < 2 or sys.platform != "linux", reason="no sidecar is started")
def test_the_sidecar_checks_the_model_and_replays_the_witness():
    assert verify() == ("sat", False)


def test_the_coordinator_stands_in_for_a_sidecar_that_dies():
    assert verify("from ggvnn.api import sidecar; sidecar._messages = lambda _: iter(())") == ("sat", True)


def test_a_deferred_module_runs_at_its_first_use():
    program = f"""
from ggvnn.cli import deferring
deferring.install()
import importlib, calendar
assert "isleap" not in vars(calendar)
assert calendar.isleap(2028) and not hasattr(calendar, "nothing")
from numpy.typing import ArrayLike
for name in {list(DEFERRED)}:
    assert not hasattr(importlib.import_module(name), "nothing")
"""
    assert spawn(sys.executable, "-c", program) == (0, "", "")
