"""The compiled kernel, if there is one, in the best variant that this processor can run."""

from __future__ import annotations

import ctypes
import os
from functools import cache
from importlib.util import find_spec
from typing import Any

from ..networks.activations import Activations
from ..networks.table import TABLE

VARIANTS = ("avx512", "avx2", "portable")  # best first
REFERENCE = "numpy"

_TYPES = {"i": ctypes.c_int64, "d": ctypes.c_double, "p": ctypes.c_void_p}


def structure(layout: str) -> Any:
    """A structure of kernel.h, from its fields in order: i:integer, d:double, or p:pointer to an array."""
    fields = [(name, _TYPES[kind]) for kind, name in (field.split(":") for field in layout.split())]

    def make(**values: Any) -> ctypes.Structure:
        plain = {name: x.ctypes.data if hasattr(x, "ctypes") else x for name, x in values.items()}
        assert all(x.flags.c_contiguous for x in values.values() if hasattr(x, "flags"))
        made = shape(**plain)
        made.arrays = values  # they must outlive the pointers
        return made

    shape = type("Structure", (ctypes.Structure,), {"_fields_": fields})
    return make


class Kernel(ctypes.Structure):
    _fields_ = (
        ("prepare", ctypes.CFUNCTYPE(None, ctypes.c_void_p)),
        ("crown", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)),
        ("optimise", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)),
        ("descend", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)),
        ("search", ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int64)),
        ("forward", ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)),
        ("scratch_bytes", ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)),
        ("activations", ctypes.c_int64),
    )


def kernel() -> Kernel | None:
    """None means the NumPy references. GGVNN_KERNEL names a variant, or asks for those."""
    return _load(os.environ.get("GGVNN_KERNEL", ""))


def kernel_for(activations: Activations) -> Kernel | None:
    """None also if one of these is not yet in the kernel's table."""
    found = kernel()
    return found if found and all(TABLE.index(x) < found.activations for x in activations.phaseless) else None


def available() -> bool:
    return kernel() is not None


@cache
def _load(wanted: str) -> Kernel | None:
    spec = find_spec(f"{__package__}._compiled")
    if spec is None or wanted == REFERENCE:
        return None
    choose = ctypes.CDLL(spec.origin).ggvnn_kernel
    choose.restype = ctypes.POINTER(Kernel)
    found = (choose(name.encode()) for name in (wanted, *VARIANTS))
    return next(pointer for pointer in found if pointer).contents
