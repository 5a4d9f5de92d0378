import gzip
import shlex
import sys

import pytest

from ggvnn.solver.search.strategy import Strategy
from scripts.benchmarking import process
from scripts.benchmarking.cli import main
from scripts.benchmarking.costs import Costs
from scripts.benchmarking.instances import Instance, load
from scripts.benchmarking.recording import Stage, Tree
from scripts.benchmarking.runner import Outcome, run_peer, score
from scripts.benchmarking.scaling import PLATFORMS, Proof, study
from scripts.fault_campaign.queries import write_query

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the measurements need Linux")


def python(code):
    return [sys.executable, "-IS", "-c", code]


@pytest.fixture
def suite(tmp_path):
    (tmp_path / "net.nnet.gz").write_bytes(gzip.compress(b"weights"))
    for name in "abc":
        (tmp_path / f"{name}.txt").write_text(name)
    (tmp_path / "instances.csv").write_text("".join(f"net.nnet.gz,{name}.txt,30\n" for name in "abc"))
    (tmp_path / "expected.csv").write_text(
        "network,property,expected\nnet.nnet.gz,a.txt,sat\nnet.nnet.gz,b.txt,unsat\nnet.nnet.gz,c.txt,open\n"
    )
    return tmp_path


def test_peak_memory_covers_a_worker_that_nobody_waited_for():
    alone = process.run(python("pass"))
    with_orphan = process.run(python("import os\nif not os.fork(): b'x' * int(60e6)"))
    assert alone.peak_bytes < 30e6 < 60e6 < with_orphan.peak_bytes
    assert with_orphan.left_behind == 0


def test_a_process_that_outlives_a_killed_command_is_counted():
    finished = process.run(python("import os, time\nos.fork() or os.setsid()\ntime.sleep(600)"), limit=0.5)
    assert (finished.stopped, finished.status, finished.left_behind) == (True, -9, 1)


def test_a_missing_program_is_named():
    with pytest.raises(process.MeasurementFailed, match="cannot run no-such-verifier"):
        process.run(["no-such-verifier"])


def test_a_suite_is_sampled_with_its_labels_and_a_lower_limit(suite):
    sample = load(suite, every=2, limit=5)
    assert [(str(one), one.expected, one.limit) for one in sample] == [
        ("net a", "sat", 5),
        ("net c", None, 5),
    ]
    assert [str(one) for one in load(suite, only="b$")] == ["net b"]


def test_wrong_late_and_missing_answers_cost_the_limit(tmp_path):
    known, unlabelled = Instance(tmp_path, tmp_path, 10, "sat"), Instance(tmp_path, tmp_path, 10, None)
    total = score(
        [
            Outcome(known, "sat", 1, 5),
            Outcome(unlabelled, "unsat", 2, 5),
            Outcome(known, "unsat", 1, 7),
            Outcome(known, "sat", 11, 5),
            Outcome(known, "unknown", 1, 5),
        ]
    )
    assert (total.solved, total.wrong, total.seconds, total.peak_bytes) == (2, 1, 33, 7)


@pytest.mark.parametrize(
    ("script", "result"),
    [
        ('grep -q weights "$0" && echo violated', "sat"),
        ('echo sat; echo holds > "$1"', "unsat"),
        ("echo 'this may be unsat'", "unknown"),
        ("exit 3", "error"),
    ],
)
def test_a_peer_gets_unpacked_files_and_answers_in_its_own_words(suite, script, result):
    template = f"sh -c {shlex.quote(script)} {{network}} {{result}}"
    assert run_peer(load(suite)[0], template).result == result


@pytest.mark.parametrize("how", [[], ["--batch"]])
def test_an_answer_that_contradicts_its_label_fails_the_run(tmp_path, capsys, how):
    for verdict in "sat", "unsat":
        write_query(tmp_path, verdict, margin=0.1)
    (tmp_path / "instances.csv").write_text("sat.nnet,sat.txt,60\nunsat.nnet,unsat.txt,60\n")
    (tmp_path / "expected.csv").write_text("sat.nnet,sat.txt,sat\nunsat.nnet,unsat.txt,sat\n")
    assert main([str(tmp_path), *how, "--peer", "echo violated"]) == 1
    said = capsys.readouterr().out
    assert "ggvnn: solved 1 of 2, wrong 1" in said
    assert "peer:  solved 2 of 2, wrong 0" in said


def test_a_recorded_proof_is_replayed_whole_on_simulated_workers():
    stages = [Stage(0.5, 0.0, 0), Stage(0.1, 40.0, 100)]
    tree = Tree([[1, 2], [], []], [3.0, 1.0, 2.0], 0.01, 100)
    costs, proof = Costs(0.0, 0.0, 0.0), Proof(stages, tree, 160.0)
    one, eight = (study(proof, workers, PLATFORMS["ssh"], Strategy(), costs)[0].now for workers in (1, 8))
    assert one > 200.6 and 200.6 / 8 < eight < one / 4  # on the virtual clock; `study` checks the total
