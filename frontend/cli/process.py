"""What only the owner of a process may change, mostly to start faster. The Python API does none of it."""

from __future__ import annotations

import argparse
import gc
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from . import deferring


def configure() -> None:
    """Call it before NumPy or onnxruntime is imported."""
    deferring.install()
    vars(argparse)["_"] = lambda text: text  # or it searches the disk for a translation of each heading
    gc.set_threshold(50_000)  # most new objects are modules and thunks, which stay
    sys.setswitchinterval(0.001)  # how long the force loop may have to wait for a busy thread, at each step
    # The cores belong to the workers, and a process in which BLAS has started threads cannot safely fork.
    for library in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[library] = "1"
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or onnxruntime starts an uploader as it loads
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # the caller closed it, and no socket of ours may get its number
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def leave(status: int) -> NoReturn:
    """Exit at once, when everything is stored and closed.

    Taking the interpreter down in order is slow, and could trip over a thread that a time limit left behind.
    """
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    os._exit(status)
