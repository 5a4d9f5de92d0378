import csv
import gzip
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import ggvnn

VNNCOMP = Path(__file__).resolve().parents[3] / "scripts" / "vnncomp"

RUN = "--jobs 1 --timeout 50 --store mine --executor local --max-invocations 0 --quiet --json"
STRATEGY = """--preset S+D --solver bounds --split relu --initial-splits 2 --initial-timeout inf --splits 3
    --timeout-factor 2 --no-restart --branching polarity --polarity-candidates 50 --direction fixed
    --propagate before --propagation-timeout 0.5 --repair-threshold 7 --no-symbolic-bounds"""
CAPABILITIES = {  # the least that each prints
    "--onnx-element-types": "real",
    "--onnx-operators": "Gemm Relu Sigmoid Conv",
    "--vnnlib-versions": "1.0 2.0",
    "--hidden-node-theories": "NH H",
    "--multiple-input-output-theories": "SIO MIO",
    "--multiple-network-theories": "SNET MENET MINET MNET",
    "--multiple-node-comparison-theories": "SNC MNC",
    "--arithmetic-complexity-theories": "BND OUTC LIN",
    "--optimised-disjunctive-reasoning": "true",
}


def address(network, property, flags=""):
    """From Python, whose options are the flags with underscores."""
    options = {}
    for no, name, value in re.findall(r"--(no-)?(\S+)(?: ([^-\s]+))?", flags):
        number = float(value) if value == "inf" else json.loads(value) if value[:1].isdigit() else None
        options[name.replace("-", "_")] = number or value or not no
    return ggvnn.create(network, property, **options).address


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_about(run):
    assert {"verify", "force", "batch"} <= set(" ".join(run("ggvnn --help")).split())
    assert run("ggvnn --name") == ["ggvnn"]
    [version] = run("ggvnn --version")
    assert re.match(r"\d+\.\d+", version)
    assert run("python -m ggvnn --version") == [version]


def test_demo(run):
    run("ggvnn demo --jobs 1 --store mine --save demo")
    assert files("mine")
    assert address("demo/controller.nnet", "demo/cruises.vnnlib") != address(
        "demo/controller.nnet", "demo/brakes.vnnlib"
    )


def test_verify_proves(run):
    line = f"net.nnet fails.vnnlib --raw-units {RUN} {STRATEGY}"
    answer = run(f"ggvnn verify {line}")
    assert (answer["result"], answer["counterexample"], answer["closed"]) == ("unsat", None, 1)
    assert (answer["tolerance"], answer["reason"], answer["warnings"]) == (0, "", [])
    assert answer["root"] == address("net.nnet", "fails.vnnlib", f"--raw-units {STRATEGY}")
    assert 0 < answer["seconds"] < 51 and answer["thunks"]["executed"] > 0 and "lambda" not in answer
    assert files("mine") and not files("store")

    thunks = run(f"ggvnn verify {line} --expect sat", status=3)["thunks"]
    assert thunks["executed"] == 0 < thunks["cached"]


def test_verify_refutes_and_check_agrees(run):
    Path("net.onnx.gz").write_bytes(gzip.compress(Path("net.onnx").read_bytes()))
    answer = run("ggvnn verify net.onnx.gz fails.vnnlib --fresh --expect sat --result-file result.txt --json")
    x, y = answer["counterexample"]["inputs"], answer["counterexample"]["outputs"]
    assert answer["result"] == "sat" and 1 <= x[0] <= 2 and -1 <= x[1] <= 2
    assert y == pytest.approx([x[0], max(x[1], 0), -1])

    word, *lines = Path("result.txt").read_text().splitlines()
    pairs = dict(line.strip(" ()").split() for line in lines)
    assert word == "sat" and list(pairs) == ["X_0", "X_1", "Y_0", "Y_1", "Y_2"]
    assert [float(value) for value in pairs.values()] == pytest.approx(x + y)

    assert run("ggvnn check net.nnet fails.vnnlib result.txt --raw-units", status=3)[0] == "invalid"
    Path("answer.json").write_text(json.dumps(answer))
    check = run("ggvnn check net.onnx fails.vnnlib answer.json --json")
    assert check["valid"] is True and (check["tolerance"], check["reason"]) == (0, "")
    assert check["inputs"] + check["outputs"] == pytest.approx(x + y)


def test_vnnlib_2(run):
    lines = run("ggvnn verify float.vnnlib --network f=net.onnx --as-real")
    assert len(lines) == 8 and (lines[0], lines[1], lines[4]) == ("sat", "X float32 [1,2]", "Y float32 [1,3]")
    assert 1 <= float(lines[2]) == float(lines[5]) <= 2
    Path("assignment.txt").write_text("\n".join(lines))
    assert run("ggvnn check float.vnnlib assignment.txt --network f=net.onnx --as-real")[0] == "valid"
    printed = run("ggvnn create net.onnx float.vnnlib --as-real --output query.thunk")
    assert printed[0] == address("net.onnx", "float.vnnlib", "--as-real")


def test_the_papers_solver(run):
    flags = "--preset S+D+P --solver reluplex --split input --restart --propagate always --symbolic-bounds"
    answer = run(f"ggvnn verify net.nnet holds.vnnlib {flags} --jobs 1 --json")
    assert (answer["result"], answer["root"]) == ("unsat", address("net.nnet", "holds.vnnlib", flags))


def test_bad_input(run):
    Path("bad.vnnlib").write_text("(assert")
    assert run("ggvnn verify net.nnet bad.vnnlib --result-file result.txt", status=2) == []
    assert "bad.vnnlib" in run.stderr and not files("store")
    assert Path("result.txt").read_text().split() == ["error"]


def test_create_force_describe_report(run):
    root = run(f"ggvnn create net.nnet fails.vnnlib --raw-units {STRATEGY} --store mine -o query.thunk")[0]
    assert root == address("net.nnet", "fails.vnnlib", f"--raw-units {STRATEGY}") and not files("mine")

    answer = run(f"ggvnn force query.thunk {RUN} --expect unsat --result-file result.txt")
    assert (answer["result"], answer["root"]) == ("unsat", root)
    assert Path("result.txt").read_text().split() == ["unsat"]
    stored = files("mine")
    assert run(f"ggvnn force query.thunk {RUN} --fresh")["thunks"]["executed"] > 0
    assert files("mine") == stored

    state = run(f"ggvnn describe {root[:6]} --store mine --json")
    assert (state["root"], state["function"], state["result"], state["closed"]) == (root, "query", "unsat", 1)
    assert state["thunks"]["open"] == 0 < state["thunks"]["done"] and state["seconds"] >= 0
    assert all(text.strip() for text in (state["description"], state["network"], state["property"]))
    state = run("ggvnn describe query.thunk --json")
    assert (state["root"], state["result"], state["closed"]) == (root, None, 0)

    run(f"ggvnn report {root} --store mine -o query.html")
    assert root[:6] in Path("query.html").read_text()


def test_batch(run):
    Path("list.csv").write_text("net.nnet,fails.vnnlib,50\nnet.nnet,empty.vnnlib,50\n")
    batch = run(
        f"ggvnn batch list.csv --raw-units {RUN} {STRATEGY} --fresh --expect sat -o out.csv", status=3
    )
    answers = {answer["property"]: answer for answer in batch["results"]}
    assert batch["counts"]["unsat"] == 2 and batch["seconds"] > 0 and answers["empty.vnnlib"]["warnings"]

    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["property"] for row in rows] == ["fails.vnnlib", "empty.vnnlib"]
    for row in rows:
        answer = answers[row["property"]]
        assert row["network"] == answer["network"] == "net.nnet"
        assert row["result"] == answer["result"] == "unsat" and row["reason"] == ""
        assert row["root"] == address("net.nnet", row["property"], f"--raw-units {STRATEGY}")
        assert int(row["executed"]) == answer["thunks"]["executed"]
        assert int(row["cached"]) == answer["thunks"]["cached"]
        assert float(row["seconds"]) == pytest.approx(answer["seconds"], abs=0.1)


def test_batch_goes_on_after_a_bad_row(run):
    Path("lists").mkdir()
    Path("lists/list.csv").write_text("=missing.onnx,../fails.vnnlib,50\n../net.onnx,../float.vnnlib,50\n")
    run("ggvnn batch lists/list.csv --as-real --output results.csv", status=2)
    bad, good = csv.DictReader(Path("results.csv").read_text().splitlines())
    assert (bad["network"], bad["result"], good["result"]) == ("'=missing.onnx", "error", "sat")
    assert bad["reason"]
    run("ggvnn report results.csv --output batch.html")
    assert "float.vnnlib" in Path("batch.html").read_text()


def test_robust(run):
    """Class 1 leads here, and class 0 would catch up at a distance of 2. Class 2 never does."""
    Path("input.csv").write_text("4,8\n")
    line = "net.nnet input.csv --raw-units --epsilon 5 --label 0 --target 2 --save-property saved.vnnlib"
    answer = run(f"ggvnn robust {line} {RUN} {STRATEGY} --fresh --expect sat", status=3)
    assert (answer["result"], answer["label"]) == ("unsat", 0)
    assert answer["root"] == address("net.nnet", "saved.vnnlib", f"--raw-units {STRATEGY}")


def test_robust_radius(run):
    np.save("input.npy", [4.0, 8.0])
    answer = run("ggvnn robust net.nnet input.npy --radius --range 0 10 --quiet --json")
    assert (answer["result"], answer["label"], run.stderr) == ("sat", 1, "")
    assert 1.98 <= answer["radius"]["certified"] < 2 <= answer["radius"]["refuted"] <= 2.01
    assert all(0 <= x <= 10 for x in answer["counterexample"]["inputs"])


def test_store(run, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", os.path.abspath("cache"))
    monkeypatch.setenv("GGVNN_STORE", "mine")
    root = run("ggvnn verify net.nnet holds.vnnlib --json")["root"]
    monkeypatch.delenv("GGVNN_STORE")
    assert root[:6] in " ".join(run("ggvnn store info --store mine"))
    run(f"ggvnn store export {root} --store mine -o one.export")
    run("ggvnn store import one.export --store other")
    run(f"ggvnn store export {root} --store other --output two.export")
    run("ggvnn store import two.export")
    again = run("ggvnn verify net.nnet holds.vnnlib --json")
    assert (again["result"], again["thunks"]["executed"]) == ("unsat", 0) and files("cache/ggvnn")

    stored = files("other")
    run("ggvnn store gc --store other --max-size 1 --dry-run")
    run("ggvnn store gc --store other --max-age 30d")
    assert files("other") == stored
    run("ggvnn store gc --store other --max-size 1")
    assert not files("other/reductions")

    next(iter(files("mine/reductions"))).write_bytes(b"damage")
    run("ggvnn store fsck --store mine", status=1)
    run("ggvnn store fsck --store mine --repair")
    assert b"damage" not in files("mine").values()


@pytest.mark.parametrize("flag", CAPABILITIES)
def test_supports(run, flag):
    assert set(CAPABILITIES[flag].split()) <= {line.split()[0] for line in run(f"ggvnn supports {flag}")}


def test_supports_ranges_and_truths(run):
    lowest, highest = map(int, run("ggvnn supports --onnx-opset-versions"))
    assert lowest <= 13 <= highest
    assert run("ggvnn supports --serialise-assignments") in (["false"], ["true"])


def test_vnncomp(run, monkeypatch):
    monkeypatch.setenv("GGVNN", shutil.which("ggvnn"))
    monkeypatch.setenv("PATH", str(VNNCOMP), prepend=os.pathsep)
    assert shutil.which("install_tool.sh")  # to run it would install
    networks = "[('f', 'net.onnx')]"
    run(f'prepare_instance.sh v1 test "{networks}" float.vnnlib')
    run(f'run_instance.sh v1 test "{networks}" float.vnnlib result.txt 50')
    assert Path("result.txt").read_text().splitlines()[:2] == ["sat", "X float32 [1,2]"]
    assert not files("store")
