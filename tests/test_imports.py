"""Which folder may import which. Every import counts, also inside a function or for annotations alone."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
MAY_IMPORT = {
    "store": set(),
    "thunks": {"store"},
    "executors": {"thunks", "store"},
    "solver": {"thunks"},
}


def folders_imported(source, package):
    """The folders of ours that a module of `package` names. All that is not in another is `frontend`."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    ours = [name.split(".")[1] for name in names if name.startswith("ggvnn.") and name != "ggvnn.__version__"]
    return {name if name in MAY_IMPORT else "frontend" for name in ours}


def imports_of(folder):
    paths = (path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py"))
    return {
        path.as_posix(): folders_imported((ROOT / path).read_text(), ".".join(["ggvnn", *path.parent.parts]))
        for path in paths
    }


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_the_folders_below_it(folder):
    imports = imports_of(folder)
    forbidden = {path: found - MAY_IMPORT[folder] - {folder} for path, found in imports.items()}
    assert imports
    assert {path: found for path, found in forbidden.items() if found} == {}


def test_one_module_of_the_solver_knows_thunks():
    assert [path for path, found in imports_of("solver").items() if "thunks" in found] == [
        "solver/functions.py"
    ]


@pytest.mark.parametrize(
    ("source", "folder"),
    [
        ("import ggvnn.executors.local", "executors"),
        ("from ggvnn import store", "store"),
        ("from ... import thunks", "thunks"),
        ("from ...cli import main", "frontend"),
        ("def late():\n    from ...store.interface import Store", "store"),
        ("from ..network import Network", "solver"),
    ],
)
def test_every_spelling_of_an_import_is_seen(source, folder):
    assert folders_imported(source, "ggvnn.solver.bounds") == {folder}


def test_a_root_thunk_is_made_without_numpy(tmp_path):
    for name in ("network", "property"):
        (tmp_path / name).write_bytes(b"\x08 never parsed")
    program = (
        "import sys; from ggvnn.solver import descriptions, functions, query, verdict;"
        "functions.root(query.create('network', 'property', preset='S')); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "numpy" not in run.stdout.split()
