"""Registers the toy functions in this process, and builds graphs of them."""

import sys
import time
from pathlib import Path

from ggvnn.thunks.bundle import Bundle
from ggvnn.thunks.thunk import Thunk, address_of

PLUGIN = Path(__file__).parent / "plugin"  # a worker needs this on its PYTHONPATH
sys.path.append(str(PLUGIN))

import toy_functions  # noqa: E402, F401


def bundle(function, args=None, *blobs):
    addressed = {address_of(blob): blob for blob in blobs}
    return Bundle(Thunk(f"toy.{function}", args, tuple(addressed)), addressed)


def spread(join, *children):
    """A root that joins some children, each a function's short name and its arguments."""
    return bundle("spread", [f"toy.{join}", [[f"toy.{name}", args] for name, args in children]])


def eventually(condition, seconds=30):
    give_up = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up, "waited in vain"
        time.sleep(0.005)


def alive(pid):
    """A zombie that nobody has reaped yet counts as dead."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False
