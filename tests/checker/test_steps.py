"""Each rule proves what it should, and a spoilt proof proves nothing."""

import gzip
import os
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from ggvnn.checker import problem, steps
from ggvnn.checker.errors import Invalid
from ggvnn.checker.proof import Rule
from tests.checker.samples import (
    CLOSED,
    DIAMOND,
    PROOFS,
    SEARCH,
    assume,
    body,
    bound,
    diamond,
    nnet,
    packed,
    page,
    split,
    then,
    vnnlib,
)  # fmt: skip

TRUE, FALSE = diamond("(>= Y_0 3.25)"), diamond("(>= Y_0 2)")


def check(query, *trees, **rest):
    return steps.check(query, packed(body(query, *trees, **rest)))


@pytest.mark.parametrize("name", PROOFS)
def test_a_proof_holds_for_its_own_query_and_not_where_there_is_a_counterexample(name):
    tree, rest = PROOFS[name]
    assert check(TRUE, tree, **rest) == len(body(TRUE, tree)["rules"])
    other = problem.read(DIAMOND.replace(b"1,1,1,1", b"1,1,1,2"), vnnlib(2, 1, "(>= Y_0 3.25)"))
    for query in (FALSE, diamond("(>= Y_0 3.25)", high=1.625), other):
        with pytest.raises(Invalid, match=r"^step \d+ \((closed|search)\)"):
            check(query, tree, **rest)


def pruned(step):
    if step.rule != Rule.CLOSED:
        yield CLOSED
    for i, child in enumerate(step.children):
        for other in pruned(child):
            yield step._replace(children=(*step.children[:i], other, *step.children[i + 1 :]))


@pytest.mark.parametrize("name", ["split", "shrink", "bound", "recall"])
def test_no_branch_can_be_left_out(name):
    tree, rest = PROOFS[name]
    for spoilt in pruned(tree):
        with pytest.raises(Invalid, match="not empty"):
            check(TRUE, spoilt, **rest)


def test_a_sweep_bounds_the_checks_more_tightly_than_intervals():
    query = diamond("(>= Y_0 4.5)")
    assert check(query, then(Rule.SWEEP)) == 2
    with pytest.raises(Invalid, match=r"step 1 \(closed\)"):
        check(query, then(Rule.INTERVALS))


def test_an_empty_cell_needs_no_more_steps():
    assert check(diamond("(>= Y_0 9)"), then(Rule.RECALL)) == 2


def test_every_case_must_be_listed_unless_it_is_void():
    query = diamond("(or (>= Y_0 9) (> X_0 1) (>= Y_0 3))")
    assert check(query, CLOSED, SEARCH, roots=[[0], [2]]) == 2
    with pytest.raises(Invalid, match="no root lists case 2"):
        check(query, CLOSED, roots=[[0, 1]])
    assert check(diamond("false"), roots=[]) == 0


def test_a_root_covers_the_boxes_of_all_its_cases():
    query = diamond("(>= Y_0 1.5)", "(<= -0.5 X_1 0.5)", "(or (<= -0.1 X_0 0.1) (>= X_0 0.9))")
    with pytest.raises(Invalid, match="search"):
        check(query, SEARCH)


def test_assuming_a_case_leaves_the_others_to_the_second_child():
    query = diamond("(or (>= Y_0 3.25) (>= Y_0 1))")
    with pytest.raises(Invalid, match=r"step 2 \(closed\).* case 1 is live"):
        check(query, assume(0, SEARCH, CLOSED))


def test_a_certificate_may_use_a_check_only_once_it_is_assumed():
    query = diamond("(>= (+ X_0 X_1) 1)", "(>= (- X_0 X_1) 1)", "(<= X_0 0.9)")
    rest = {"runs": [(0, 0, 1)], "pages": [page([6, 7], [-5], [0], [[0, 0]], [[1, 1]])]}
    assert check(query, assume(0, bound(0)), **rest) == 4
    with pytest.raises(Invalid, match="not empty"):
        check(query, bound(0), **rest)


def test_the_certificates_of_a_step_do_not_see_each_other():
    network = nnet(([[1], [1]], [2, 2]), ([[1, -1]], [-1]), ([[1]], [0]))  # y = relu(-1)
    query = problem.read(network, vnnlib(1, 1, "(>= Y_0 0.5)"))
    rest = {"runs": [(0, 0, 2), (0, 0, 1), (0, 1, 1)], "pages": [page([3], [3, 4], [-1, 1], [[0], [0]])]}
    assert check(query, bound(1, bound(2)), **rest) == 3
    with pytest.raises(Invalid, match="not empty"):
        check(query, bound(0), **rest)


def test_recall_forgets_all_but_the_box_and_needs_a_mark():
    halves = then(Rule.RECALL, Rule.SWEEP)
    with pytest.raises(Invalid, match="not empty"):
        check(
            TRUE, then(Rule.MARK, last=split(2, 0, split(4, 0, halves, halves), split(4, 0, halves, halves)))
        )
    with pytest.raises(Invalid, match=r"step 0 \(recall\): there is no mark"):
        check(TRUE, then(Rule.RECALL, last=SEARCH))


def test_a_long_chain_and_a_wide_tree_are_walked_to_their_last_leaves():
    def tree(low, high, depth, last):
        if not depth:
            return last
        middle = (low + high) / 2
        return split(0, middle, tree(low, middle, depth - 1, SEARCH), tree(middle, high, depth - 1, last))

    wide = problem.read(nnet(([[1]] * 400, [2] * 400), ([[1, -1] * 200], [0])), vnnlib(1, 1, "(>= Y_0 1e-6)"))
    assert check(wide, then(*[Rule.MARK] * 1200, last=tree(-1, 1, 12, SEARCH))) == 1200 + 2**13 - 1
    with pytest.raises(Invalid, match=f"step {2**13 - 2} "):
        check(wide, tree(-1, 1, 12, CLOSED))


def test_overflow_proves_nothing():
    huge = problem.read(nnet(*[([[1e200, -1e200], [1e200, 1e200]], [0, 0])] * 3), vnnlib(2, 2, "(<= Y_0 1)"))
    with pytest.raises(Invalid, match="not empty"):
        check(huge, then(Rule.SWEEP, Rule.SHRINK, Rule.INTERVALS))
    for shift in (1.7e308, -1.7e308):
        certificates = page([2, 3, 6], [6, 0], [1, 0], np.full((2, 3), 3e38), np.full((2, 3), shift))
        with pytest.raises(Invalid, match="not empty"):
            check(FALSE, bound(0), runs=[(0, 0, 2)], pages=[certificates])


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("neurons", 8, "not about 7 neurons"),
        ("roots", [[0, 1]], "does not exist"),
        ("roots", [[-1]], "does not exist"),
        ("roots", [0], "a list is expected"),
        ("roots", [[0], [0]], "a step is missing"),
        ("rules", [1, 0, 3], "a step is missing"),
        ("rules", [0, 8, 8, 8], "not a forest"),
        ("rules", [10, 0, 0, 0], "reserved"),
        ("subjects", [7, 0, 0, 0], r"step 0 \(split\): its subject"),
        ("subjects", [0, -1, 0, 0], r"step 1 \(bound\): its subject"),
        ("subjects", [0, 0, 0], "wrong length"),
        ("cuts", [np.nan, 0, 0, 0], "not finite"),
        ("cuts", zlib.compress(bytes(10**6)), "wrong length"),
        ("cuts", zlib.compress(bytes(32))[:-2], "wrong length"),
        ("runs", [1, 0, 1], "out of range"),
        ("runs", [0, -1, 1], "out of range"),
        ("runs", [0, 1, 1], "past the end"),
        ("pages", [None], "page 0"),
        ("page neurons", [1, 3], "lists an input"),
        ("page neurons", [3, 3], "do not rise"),
        ("page neurons", [3, 7], "does not exist"),
        ("page targets", [0], "target"),
        ("page signs", [2], "sign"),
        ("page slopes", [np.inf, 0], "not finite"),
        ("page slopes", [0, 0, 0], "wrong length"),
        ("page places", [2], "place"),
        ("page shifts", [np.nan], "not finite"),
        ("extra", 1, "keys"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_proof_is_invalid(key, value, cause):
    certificates = page([2, 3], [6], [1], [[0, 0]], [[0, 1]])
    contents = body(TRUE, split(0, 0, bound(0, SEARCH), SEARCH), runs=[(0, 0, 1)], pages=[certificates])
    assert steps.check(TRUE, packed(contents)) == 4
    holder, key = (certificates if key.startswith("page ") else contents), key.split()[-1]
    is_array = isinstance(holder.get(key), np.ndarray) and isinstance(value, list)
    holder[key] = np.array(value, holder[key].dtype) if is_array else value
    with pytest.raises(Invalid, match=cause):
        steps.check(TRUE, packed(contents))


def test_a_file_that_is_cut_short_or_of_another_version_is_invalid():
    proof = packed(body(TRUE, SEARCH))
    assert steps.check(TRUE, gzip.compress(proof)) == 1
    for spoilt in (
        proof + b"\0",
        proof.replace(b"proof 1", b"proof 2"),
        *(proof[:n] for n in range(len(proof))),
    ):
        with pytest.raises(Invalid):
            steps.check(TRUE, spoilt)


@pytest.mark.parametrize("reader", ["parsed", "Proof.page"])
def test_a_lack_of_memory_does_not_make_a_proof_invalid(reader, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(f"ggvnn.checker.proof.{reader}", exhausted)
    tree, rest = PROOFS["bound"]
    with pytest.raises(MemoryError):
        check(TRUE, tree, **rest)


def test_a_copied_folder_runs_without_the_rest_of_ggvnn(tmp_path):
    for name in ("checker", "a copy.1"):
        shutil.copytree(Path(steps.__file__).parent, tmp_path / name)
    files = {"net": DIAMOND, "true": vnnlib(2, 1, "(>= Y_0 3.25)"), "false": vnnlib(2, 1, "(>= Y_0 2)")}
    files |= {"proof": packed(body(TRUE, PROOFS["split"][0])), "bad": b"(nonsense)"}
    files["void"] = vnnlib(2, 1, "(>= Y_0 2)", low=2)
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    libraries = str(Path(np.__file__).parents[1])  # with -S, the editable install is not set up

    def run(*words):
        command, env = [sys.executable, "-S", *words], os.environ | {"PYTHONPATH": libraries}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True, timeout=60)
        return done.returncode, done.stdout + done.stderr

    assert run("a copy.1", "net", "true", "proof") == (0, "valid\n")
    assert run("-m", "checker", "net", "true", "proof", "--raw-units") == (0, "valid\n")
    assert run("checker", "net", "void", "proof") == (0, f"valid\nwarning: {problem.ALL_VOID}\n")
    status, text = run("checker", "net", "false", "proof")
    assert status == 3 and text.startswith("invalid\nstep ")
    status, text = run("checker", "net", "bad", "proof")
    assert status == 2 and text.startswith("error: bad: line 1: ")
