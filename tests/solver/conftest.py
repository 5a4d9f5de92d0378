import ctypes

import pytest

from ggvnn.solver.kernel import native


def _choose(name, monkeypatch):
    """A variant that is not there would silently give way to the best one that is."""
    monkeypatch.setenv("GGVNN_KERNEL", name)
    if name != native.REFERENCE:
        if not native.available():
            pytest.skip("the kernel is not built")
        worse = native.VARIANTS[native.VARIANTS.index(name) + 1 :]
        if ctypes.addressof(native.kernel()) in [ctypes.addressof(native._load(x)) for x in worse]:
            pytest.skip(f"this processor cannot run {name}")
    return name


@pytest.fixture(params=[*native.VARIANTS, native.REFERENCE])
def kernel(request, monkeypatch):
    return _choose(request.param, monkeypatch)


@pytest.fixture(params=native.VARIANTS)
def on_both(request, monkeypatch):
    """Call a function with a compiled kernel, and again with the NumPy references."""

    def call(work):
        _choose(request.param, monkeypatch)
        compiled = work()
        _choose(native.REFERENCE, monkeypatch)
        return compiled, work()

    return call
