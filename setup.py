"""Builds the kernel. Everything else is in setup.cfg."""

from glob import glob

from setuptools import Extension, setup

kernel = Extension(
    "ggvnn.solver.kernel._compiled",
    sources=sorted(glob("solver/kernel/*.c")),
    depends=sorted(glob("solver/kernel/*.h")),
    libraries=["m"],
    # Never -ffast-math: the rounding margins assume IEEE arithmetic.
    extra_compile_args=["-O3", "-g0", "-fno-trapping-math", "-fno-math-errno", "-fno-strict-aliasing"],
    optional=True,  # without a compiler, the NumPy references do the work
)
setup(ext_modules=[kernel])
