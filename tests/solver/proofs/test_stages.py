"""Every stage of the default solver leaves steps that the checker accepts, for that query alone."""

import zlib
from itertools import product

import msgpack
import numpy as np
import pytest

from ggvnn.checker import problem, steps
from ggvnn.checker.errors import Invalid
from ggvnn.solver import functions
from ggvnn.solver.bounds import inputs, neurons, rivals, sweeps
from ggvnn.solver.bounds.journal import CHILDREN, Rule, squeezed
from ggvnn.solver.bounds.stage import News
from ggvnn.solver.proofs.reading import claim_of
from ggvnn.solver.proofs.writing import HEADER
from ggvnn.solver.queries.query import create
from ggvnn.solver.search.outcome import Finding
from tests.solver.graph import Run
from tests.solver.queries.files import SUM, onnx, random_layers, vnnlib


def prove(network, property, hurried=False, **options):
    root, blobs = functions.root(create(network, property, **options), proof=True)
    run = Run(hurried, blobs)
    return run.value(root), run


def check(network, property, proof):
    return steps.check(problem.read(network.data, property.data), proof)


def body_of(proof):
    return msgpack.unpackb(proof[len(HEADER) :])


def rules_of(proof):
    return np.frombuffer(zlib.decompress(body_of(proof)["rules"]), "u1")


def near_miss(sizes, room, seed=0):
    """A network, and its property: that the first output passes a share `room` above its sampled top."""
    layers, random = random_layers(seed, sizes), np.random.default_rng(seed)
    values = np.clip(random.uniform(-2, 2, (40_000, sizes[0])), -1, 1)
    for k, (weights, bias) in enumerate(layers):
        values = (np.maximum(values, 0) if k else values) @ weights.T + bias
    top = values[:, 0].max() + room * np.ptp(values[:, 0])
    return onnx(layers), vnnlib(f"(>= Y_0 {top:.9f})", ((-1, 1),) * sizes[0], sizes[-1])


def proved(query, **options):
    value, run = prove(*query, **options)
    assert value["result"] == "unsat", value["reason"]
    rules = rules_of(value["proof"])
    assert check(*query, value["proof"]) == len(rules)
    return set(rules), run


@pytest.mark.parametrize("hurried", [False, True])
def test_boxes_are_written_as_a_bare_tree(kernel, hurried, monkeypatch):
    monkeypatch.setattr(inputs, "WORK", 0 if hurried else inputs.WORK)
    rules, _ = proved(near_miss((2, 16, 16, 1), 0.02), hurried=hurried, split="input")
    assert rules >= {Rule.SWEEP, Rule.MARK, Rule.SHRINK, Rule.SPLIT, Rule.SEARCH} and Rule.BOUND not in rules
    assert (Rule.RECALL in rules) == hurried


def test_a_stuck_box_goes_on_with_its_neurons(kernel, monkeypatch):
    monkeypatch.setattr(inputs, "MOST_VISITS", 1)
    rules, _ = proved(near_miss((3, 8, 8, 1), 0.01), split="input")
    assert rules >= {Rule.RECALL, Rule.ASSUME, Rule.BOUND}


def test_a_large_network_is_halved_before_it_gets_a_form(monkeypatch):
    monkeypatch.setattr(inputs, "MOST_IN_FORM", 12)
    monkeypatch.setattr(sweeps, "MOST_IN_FORM", 12)
    value, _ = prove(*(query := near_miss((2, 16, 16, 1), 0.02)), split="input")
    assert check(*query, value["proof"]) and (rules_of(value["proof"]) == Rule.SWEEP).sum() > 2


@pytest.mark.parametrize("hurried", [False, True])
def test_neurons_are_split_and_tightened(kernel, hurried):
    rules, _ = proved(near_miss((4, 10, 8, 1), 0.1), hurried=hurried, split="relu")
    assert rules >= {Rule.INTERVALS, Rule.ASSUME, Rule.BOUND, Rule.SPLIT, Rule.CLOSED}


def test_chores_bring_their_lemmas_back(monkeypatch):
    monkeypatch.setattr(sweeps, "WORTH_SHARING", -1.0)
    monkeypatch.setattr(sweeps, "WORTHWHILE", 0.99)
    _, run = proved(near_miss((5, 10, 10, 10, 1), 0.05), hurried=True, split="relu")
    assert any(thunk.args["strategy"]["solver"] == "proof" for thunk in run.named("chore"))


def formula():
    """Its output is at least 0.5 on the unit box, since no assignment meets all eight clauses."""
    signs, eye = np.array(list(product([-1, 1], repeat=3))), np.eye(3)
    first = np.r_[-signs, eye, 2 * eye], np.r_[1 - (signs < 0).sum(axis=1), np.zeros(3), -np.ones(3)]
    return onnx([first, ([np.r_[np.ones(11), -np.ones(3)]], [0])]), vnnlib("(<= Y_0 0.01)", ((0, 1),) * 3, 1)


def test_a_rival_with_linear_programs_proves_what_a_stalled_search_does_not(monkeypatch):
    monkeypatch.setattr(rivals, "FIRST_STALL", 0.01)
    monkeypatch.setattr(rivals, "MOST_INPUTS", 0)
    monkeypatch.setattr(inputs, "FEW_INPUTS", 0)
    monkeypatch.setattr(neurons.NeuronSearch, "advance", lambda *_, **__: News())
    rules, run = proved(formula())
    assert Rule.BOUND in rules and any(x.args["strategy"]["solver"] == "proof" for x in run.named("rival"))


def test_each_box_of_a_property_gets_a_root_and_an_empty_one_needs_none():
    boxes = "(and (<= X_0 0.5) (>= Y_0 1.6)) (and (>= X_0 0.5) (>= Y_0 2.1)) (and (>= X_0 2) (>= Y_0 0))"
    query = onnx(SUM), vnnlib(f"(or {boxes})")
    value, _ = prove(*query)
    assert check(*query, value["proof"]) and body_of(value["proof"])["roots"] == [[0], [1]]


def test_a_root_does_not_carry_the_checks_of_the_others():
    def last_region(count):
        boxes = " ".join(f"(and (<= X_0 {i / 100}) (>= Y_0 {3 + i}))" for i in range(100 - count, 100))
        return claim_of(create(onnx(SUM), vnnlib(f"(or {boxes})"))).searches[-1][0].encode()

    assert len(last_region(100)) == len(last_region(1))


def test_a_sat_query_has_no_proof():
    value, _ = prove(onnx(SUM), vnnlib("(>= Y_0 1.5)"))
    assert value["result"] == "sat" and "proof" not in value


def test_a_worker_that_says_unsat_without_its_steps_gives_no_unsat(monkeypatch):
    monkeypatch.setattr("ggvnn.solver.conquer.split_and_conquer.conquer", lambda *_: Finding("unsat"))
    value, _ = prove(onnx(SUM), vnnlib("(>= Y_0 1.5)"))
    assert value["result"] == "unknown" and "without the steps" in value["reason"] and "proof" not in value


@pytest.fixture(scope="module", params=["input", "relu"])
def tight(request):
    query = near_miss((2, 16, 16, 1), 0.002)
    return query, prove(*query, split=request.param)[0]["proof"]


def test_a_proof_does_not_hold_for_a_wider_property_or_another_network(tight):
    (network, property), proof = tight
    assert check(network, property, proof)
    wider = near_miss((2, 16, 16, 1), -0.001)[1]
    layers = random_layers(0, (2, 16, 16, 1))
    raised = onnx([*layers[:-1], (layers[-1][0], layers[-1][1] + 0.01)])
    for query in (network, wider), (raised, property):
        assert prove(*query)[0]["result"] == "sat"
        with pytest.raises(Invalid, match=r"step \d+"):
            check(*query, proof)


def test_a_proof_does_not_hold_with_a_branch_left_out(tight):
    """The first `split` is declared closed instead."""
    query, proof = tight
    body, rules = body_of(proof), rules_of(proof).copy()
    first = 1 + np.cumsum(CHILDREN[rules]) - CHILDREN[rules]
    victim = np.flatnonzero(rules == Rule.SPLIT)[0]
    gone = np.zeros(len(rules), bool)
    for step in range(victim, len(rules)):
        gone[first[step] : first[step] + CHILDREN[rules[step]]] |= gone[step] or step == victim
    rules[victim] = Rule.CLOSED
    for key, kind in {"subjects": "<i4", "cuts": "<f8"}.items():
        body[key] = squeezed(np.frombuffer(zlib.decompress(body[key]), kind)[~gone], kind)
    with pytest.raises(Invalid, match=f"step {victim} "):
        check(*query, HEADER + msgpack.packb({**body, "rules": squeezed(rules[~gone], "u1")}))
