"""The command: `python checker NETWORK PROPERTY PROOF`, for this folder under any name."""

import argparse
import os
import runpy
import sys
from pathlib import Path
from types import ModuleType

if not __package__:  # run as a folder, which becomes a package so that its imports work
    sys.modules["checker"] = ModuleType("checker")
    sys.modules["checker"].__path__ = [str(Path(__file__).parent)]
    runpy.run_module("checker.__main__", run_name="__main__")


def main() -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the products are small; it is read on import
    from . import errors, problem, steps

    parser = argparse.ArgumentParser("checker", description="Check a proof that no input meets a property.")
    for name in ("network", "property", "proof"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--raw-units", action="store_true", help="apply a .nnet header's means and ranges")
    given = parser.parse_args()
    try:
        files = [path.read_bytes() for path in (given.network, given.property, given.proof)]
        read = problem.read(files[0], files[1], given.raw_units, (str(given.network), str(given.property)))
        steps.check(read, files[2])
    except (OSError, MemoryError, errors.Unsupported) as error:
        print("error:", "out of memory" if isinstance(error, MemoryError) else error, file=sys.stderr)
        return 2
    except errors.Invalid as error:
        print("invalid", error, sep="\n")
        return 3
    if read.warning:
        print("warning:", read.warning, file=sys.stderr)
    print("valid")
    return 0


if __name__ == "__main__":
    sys.exit(main())
