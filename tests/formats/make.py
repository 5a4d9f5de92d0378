"""Writes the fixtures of a format: `python tests/formats/make.py N`, where N is the next unused number.

Run it when a format changes. The folders that are already here stay as they are, for ever.
"""

import shutil
import subprocess
import sys
from pathlib import Path

# y = |a| + |b|, with both inputs between -1 and 1.
NETWORK = "2,2,1,4\n2,4,1\n0\n-1,-1\n1,1\n0,0,0\n1,1,1\n1,0\n-1,0\n0,1\n0,-1\n0\n0\n0\n0\n1,1,1,1\n0\n"
PROPERTIES = {"sat": "y0 >= 1.5\n", "unsat": "y0 >= 2.5\n"}


def ggvnn(*arguments):
    subprocess.run([sys.executable, "-m", "ggvnn", *map(str, arguments)], check=True)


def make(folder):
    folder.mkdir()
    network, store = folder / "network.nnet", folder / "store"
    network.write_text(NETWORK)
    for verdict, text in PROPERTIES.items():
        property, thunk = folder / f"{verdict}.txt", folder / f"{verdict}.thunk"
        property.write_text(text)
        ggvnn("create", network, property, "--initial-splits", 2, "-o", thunk)
        ggvnn("force", thunk, "--jobs", 1, "--store", store, "--expect", verdict)
        ggvnn("store", "export", thunk, "--store", store, "-o", folder / f"{verdict}.export")
    shutil.rmtree(store / "tmp")


if __name__ == "__main__":
    make(Path(__file__).parent / sys.argv[1])
