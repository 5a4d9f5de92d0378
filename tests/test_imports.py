"""Which room may import which. Every import counts, also inside a function or for annotations alone."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
FLOORS = [  # from the top down; a room imports only itself and those of lower floors
    ["cli"],
    ["api"],
    ["executors", "solver.functions"],
    ["thunks", "solver.conquer", "solver.descriptions"],
    ["solver.extremes", "solver.proofs"],
    ["store", "solver.bounds", "solver.queries"],
    ["solver.kernel", "solver.reluplex", "solver.encoding"],
    ["solver.search"],
    ["solver.networks"],
    ["solver.properties"],
    ["solver.base", "checker"],
]
DEPTH = {room: depth for depth, rooms in enumerate(FLOORS) for room in rooms}
ENGINE = {"store", "thunks", "executors"}


def module_of(path):
    parts = [part for part in path.relative_to(ROOT).with_suffix("").parts if part != "frontend"]
    return ".".join(["ggvnn", *parts])


MODULES = {
    module_of(path).removesuffix(".__init__"): path
    for folder in ("frontend", "solver", "checker", *ENGINE)
    for path in (ROOT / folder).rglob("*.py")
}


def imported(source, package):
    """The modules of ours that a module of `package` names."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            inner = (f"{module}.{alias.name}" for alias in node.names)
            names += [name if name in MODULES else module for name in inner]
    return MODULES.keys() & names


def room_of(module):
    return next((room for room in DEPTH if f"{module}.".startswith(f"ggvnn.{room}.")), None)


IMPORTS = {
    module: imported(path.read_text(), module_of(path).rpartition(".")[0]) for module, path in MODULES.items()
}
ARROWS = {
    (room_of(module), room_of(other), module)
    for module, others in IMPORTS.items()
    for other in others
    if room_of(module) and room_of(other) not in (None, room_of(module))
}


def test_every_module_has_a_room():
    assert {module for module in MODULES if not room_of(module)} == {
        "ggvnn",
        "ggvnn.__main__",
        "ggvnn.solver",
    }


def test_a_room_imports_only_the_rooms_below_it():
    assert ARROWS
    assert [(module, to) for room, to, module in ARROWS if DEPTH[to] <= DEPTH[room]] == []


def test_the_engine_knows_nothing_of_the_solver():
    assert {to for room, to, _ in ARROWS if room in ENGINE} == {"store", "thunks"}


def test_one_module_of_the_solver_knows_the_engine():
    crossing = {(room, to) for room, to, _ in ARROWS if room.startswith("solver") and to in ENGINE}
    assert crossing == {("solver.functions", "thunks")}


def test_no_imports_run_in_a_circle():
    """The package itself is left out: it holds the version, and exports the API lazily."""
    graph = {module: others - {"ggvnn"} for module, others in IMPORTS.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize(
    ("source", "room"),
    [
        ("import ggvnn.executors.local", "executors"),
        ("from ggvnn import store", "store"),
        ("from ... import thunks", "thunks"),
        ("from ...cli import main", "cli"),
        ("def late():\n    from ...store.interface import Store", "store"),
        ("from ..networks.network import Network", "solver.networks"),
    ],
)
def test_every_spelling_of_an_import_is_seen(source, room):
    assert {room_of(module) for module in imported(source, "ggvnn.solver.bounds")} == {room}


def test_a_root_thunk_is_made_without_numpy(tmp_path):
    for name in ("network", "property"):
        (tmp_path / name).write_bytes(b"\x08 never parsed")
    program = (
        "import sys; from ggvnn.solver import descriptions, functions;"
        "from ggvnn.solver.queries import query, verdict;"
        "functions.root(query.create('network', 'property', preset='S')); print(*sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert "numpy" not in run.stdout.split()
