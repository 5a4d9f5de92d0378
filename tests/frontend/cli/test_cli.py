import os
import re
import sys
from pathlib import Path

import pytest

import ggvnn
from ggvnn import cli
from ggvnn.api.session import SLOW_PATH
from ggvnn.solver.kernel import native
from ggvnn.solver.search.strategy import Strategy
from ggvnn.store import open_store
from ggvnn.thunks.bundle import Bundle, read_bundle, write_bundle
from ggvnn.thunks.reduction import Reduction, chain, key_of
from ggvnn.thunks.thunk import Thunk, Value
from tests.frontend.driving import GGVNN, contents, run, spawn, vnnlib

pytestmark = pytest.mark.usefixtures("files")

HEAVY = {"numpy", "rich", "asyncio", "onnx", "onnxruntime", "scipy", "highspy", "importlib.metadata"}


def imported_by(*arguments):
    ran = spawn(sys.executable, "-X", "importtime", "-m", "ggvnn", *arguments)
    assert ran.status == 0, ran.err
    return set(re.findall(r"\| +([\w.]+)$", ran.err, re.MULTILINE))


def test_the_json_answer_has_the_promised_keys_and_a_true_counterexample():
    answer = spawn(GGVNN, "verify", "sums.onnx", "sat.vnnlib", "--json").json
    (x0, x1), outputs = answer["counterexample"]["inputs"], answer["counterexample"]["outputs"]
    a, b = max(x0 + x1, 0), max(x0 - x1, 0)
    assert answer["result"] == "sat"
    assert 0 <= x0 <= 1 and 0 <= x1 <= 1 and outputs[0] >= 1.5
    assert outputs == pytest.approx([a + b, a - b], abs=1e-6)
    assert answer["thunks"]["executed"] > 0 == answer["thunks"]["cached"]
    assert answer["seconds"] > 0 and re.fullmatch("[0-9a-f]{64}", answer["root"])

    again = run("verify", "sums.onnx", "sat.vnnlib", "--json", "--jobs", 64, "--timeout", 9).json
    assert again["thunks"]["executed"] == 0 < again["thunks"]["cached"]
    assert (again["counterexample"], again["root"]) == (answer["counterexample"], answer["root"])


def test_create_then_force_is_verify_and_needs_no_other_file():
    created = run("create", "sums.onnx", "unsat.vnnlib", "-o", "q.thunk", "--initial-splits", 3)
    assert not Path("store").exists()
    assert "not started" in run("describe", "q.thunk").out
    os.rename("sums.onnx", "renamed.onnx")
    forced = run("force", "q.thunk", "--json").json
    assert (forced["result"], forced["counterexample"], forced["root"]) == ("unsat", None, created.word)
    verified = run("verify", "--initial-splits", 3, "renamed.onnx", "--json", "unsat.vnnlib").json
    assert (verified["root"], verified["thunks"]["executed"]) == (created.word, 0)

    described = run("describe", created.word[:8], "--json").json
    assert (described["result"], described["thunks"]["done"]) == ("unsat", forced["thunks"]["executed"])
    leaf = re.findall(r"([0-9a-f]{8})  solve", run("describe", "q.thunk").out)[0]
    assert run("describe", leaf, "--json").json["function"] == "solve"


def test_expect_gives_status_3_for_any_other_answer():
    assert run("verify", "sums.onnx", "unsat.vnnlib", "--expect", "unsat").status == 0
    other = run("verify", "sums.onnx", "unsat.vnnlib", "--expect", "sat")
    assert (other.status, other.word) == (3, "unsat")
    late = run("verify", "hard.onnx", "hard.vnnlib", "--expect", "unsat", "--timeout", 1e-6)
    assert (late.status, late.word) == (3, "timed-out")


def test_every_strategy_flag_reaches_the_thunk():
    chosen = {
        "solver": "reluplex",
        "split": "relu",
        "initial_splits": 3,
        "initial_timeout": float("inf"),
        "splits": 5,
        "timeout_factor": 2.0,
        "branching": "polarity",
        "polarity_candidates": 7.0,
        "direction": "polarity",
        "propagate": "always",
        "propagation_timeout": 0.5,
        "repair_threshold": 3,
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in chosen.items()]
    more = ["--restart", "--no-symbolic-bounds", "--preset", "S+D"]
    assert run("create", "sums.onnx", "sat.vnnlib", "-o", "q.thunk", *flags, *more).status == 0
    args = read_bundle("q.thunk").root.args
    assert (args["preset"], args["choices"]) == ("S+D", chosen | {"restart": True, "symbolic_bounds": False})
    assert args["choices"].keys() == vars(Strategy()).keys()


BAD = {
    "verify missing.onnx sat.vnnlib": "missing.onnx: no such file",
    "verify empty sat.vnnlib": "empty: the file is empty",
    "verify cut.onnx sat.vnnlib": "cut.onnx",
    "verify sums.onnx far.vnnlib": "far.vnnlib, line",
    "verify sat.vnnlib sums.onnx": "swapped",
    "verify sums.onnx": "PROPERTY is missing",
    "verify sums.onnx sat.vnnlib --network f=sums.onnx": "not both",
    "verify sat.vnnlib --network sums.onnx": "NAME=FILE",
    "verify sums.onnx sat.vnnlib --jobs 0": "--jobs",
    "verify sums.onnx sat.vnnlib --jobs many": "--jobs",
    "verify sums.onnx sat.vnnlib --timeout nan": "--timeout",
    "verify sums.onnx sat.vnnlib --splits 1": "--splits",
    "verify sums.onnx sat.vnnlib --time 5": "--time",
    "verify sums.onnx sat.vnnlib --executor pigeon": "pigeon",
    "verify sums.onnx sat.vnnlib --result-file sat.vnnlib": "one of the command's inputs",
    "verify sums.onnx sat.vnnlib --result-file nowhere/out": "nowhere/out: cannot be written",
    "create sums.onnx far.vnnlib -o q.thunk": "far.vnnlib, line",
    "create sums.onnx sat.vnnlib -o sums.onnx": "one of the command's inputs",
    "force sums.onnx": "sums.onnx: not a .thunk file",
    "force foreign.thunk": "foreign.thunk: this thunk runs 'other'",
    "force garbled.thunk": "garbled.thunk",
    "describe garbled.thunk": "garbled.thunk",
    "describe abcdef12": "no such thunk",
    "verfy": "did you mean `ggvnn verify`",
}


@pytest.mark.parametrize("command", BAD)
def test_bad_input_gets_one_message_and_changes_no_file(command, files):
    Path("empty").touch()
    Path("cut.onnx").write_bytes(Path("sums.onnx").read_bytes()[:60])
    Path("far.vnnlib").write_text(vnnlib("(>= Y_7 0)", outputs=8))
    write_bundle("foreign.thunk", Bundle(Thunk("other")))
    write_bundle("garbled.thunk", Bundle(Thunk("query", {"networks": 3})))
    before = contents(files)
    ran = run(*command.split())
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert BAD[command] in ran.err
    assert contents(files) == before and not Path("store").exists()


def test_a_store_that_cannot_be_used_is_a_failure_of_the_machinery():
    ran = run("verify", "sums.onnx", "sat.vnnlib", "--store", "sums.onnx")
    assert (ran.status, ran.out) == (1, "")
    assert "cannot be used as a store" in ran.err


def test_a_name_cannot_send_commands_to_the_terminal():
    assert "\\x1b]0;title\\x07.onnx" in run("verify", "\x1b]0;title\x07.onnx", "sat.vnnlib").err


def test_an_empty_region_is_unsat_with_a_warning_even_from_the_cache():
    Path("void.vnnlib").write_text(vnnlib("(>= Y_0 0)", low=1, high=0))
    for _ in range(2):
        ran = run("verify", "sums.onnx", "void.vnnlib")
        assert ran.word == "unsat" and "vacuous" in ran.err


def test_fresh_solves_again_and_exposes_a_false_stored_verdict():
    run("create", "sums.onnx", "sat.vnnlib", "-o", "q.thunk")
    first, fresh = run("force", "q.thunk", "--json").json, run("force", "q.thunk", "--json", "--fresh")
    assert (fresh.status, fresh.json["thunks"]) == (0, first["thunks"])

    store, root = open_store("store"), read_bundle("q.thunk").root
    lie = Reduction(Value({"result": "unsat"}), chain(store, root)[key_of(root)].epochs, "liar", 0.0, 0.0)
    store.remember(key_of(root), lie.encode(), replace=True)
    assert run("force", "q.thunk").word == "unsat"
    caught = run("force", "q.thunk", "--fresh")
    assert (caught.status, caught.out) == (1, "")
    assert "the store says unsat, and solving afresh gives sat" in caught.err


def test_a_missing_kernel_is_mentioned(monkeypatch):
    monkeypatch.setattr(native, "available", lambda: False)
    ran = run("verify", "sums.onnx", "unsat.vnnlib")
    assert ran.word == "unsat" and ran.err.count(SLOW_PATH) == 1


def test_a_reader_that_has_gone_causes_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    ran = spawn("bash", "-c", f'"$0" --help >&{writing}', GGVNN, pass_fds=[writing])
    os.close(writing)
    assert (ran.status, ran.err) == (0, "")


def test_a_closed_stream_changes_neither_the_status_nor_the_other_stream():
    def verify(rest):
        return spawn("bash", "-c", f'"$0" verify sums.onnx {rest}', GGVNN)

    assert verify("sat.vnnlib --json <&- 2>&-").json["result"] == "sat"
    assert verify("missing.vnnlib 2>&-") == (2, "", "")
    assert verify("sat.vnnlib --expect unsat >&-").status == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_an_answer_that_cannot_be_printed_is_a_failure_and_a_warning_is_not():
    ran = spawn("bash", "-c", '"$0" --version > /dev/full', GGVNN)
    assert (ran.status, ran.err.count("\n")) == (1, 1) and "standard output cannot be written" in ran.err
    assert spawn("bash", "-c", '"$0" verfy 2> /dev/full', GGVNN).status == 2


def test_a_result_file_that_is_a_pipe_gets_only_the_answer():
    reading, writing = os.pipe()
    run("verify", "sums.onnx", "unsat.vnnlib", "--result-file", f"/dev/fd/{writing}")
    os.close(writing)
    with open(reading) as pipe:
        assert pipe.read() == "unsat\n"


def test_the_name_and_the_version_are_bare_strings():
    assert spawn(sys.executable, "-m", "ggvnn", "--version") == (0, f"{ggvnn.__version__}\n", "")
    assert run("--name") == (0, "ggvnn\n", "")


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_each_help_has_an_example(command):
    ran = run(command, "--help")
    assert ran.status == 0 and f"ggvnn {command}" in ran.out.partition("\nExample")[2]
    assert f"\n  {command} " in run("--help").out


def test_no_help_imports_anything_heavy():
    script = "import sys; from ggvnn import cli; list(map(cli.parser_for, cli.COMMANDS)); print(*sys.modules)"
    loaded = set(spawn(sys.executable, "-c", script).out.split())
    assert "ggvnn.cli.commands.robust" in loaded and not loaded & HEAVY


def test_an_easy_query_imports_only_what_it_needs_and_a_rerun_nothing_heavy():
    command = "verify", "sums.onnx", "sat.vnnlib", "--timeout", 100
    assert imported_by(*command) & (HEAVY | {"_ssl"}) == {"numpy", "asyncio", "onnxruntime"}
    assert not imported_by(*command) & HEAVY


def test_the_demo_proves_through_a_tree_refutes_and_repeats(files):
    before = contents(files)
    ran = spawn(GGVNN, "demo")
    assert re.findall(r"^(?:un)?sat$", ran.out, re.MULTILINE) == ["unsat", "sat", "unsat"], ran
    assert len(re.findall(r"- [0-9a-f]{8}  solve .*: unsat", ran.out)) >= 2
    assert "\n0 thunks executed" in ran.out
    assert (ran.status, contents(files)) == (0, before)
