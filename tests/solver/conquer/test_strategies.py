import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ggvnn.solver.base.errors import BadInput
from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.networks.table import SIGMOID
from ggvnn.solver.search.polarity import most_balanced, polarity, prefers_active, unfixed_relus
from ggvnn.solver.search.presets import PRESETS, strategy_for
from ggvnn.solver.search.strategy import RANGES, WORDS, Strategy, checked


def test_polarity_runs_from_minus_one_to_one():
    assert polarity(np.array([-3.0, -1, -1]), np.array([1.0, 1, 3])).tolist() == [-0.5, 0, 0.5]


def test_the_direction_is_the_wider_phase():
    assert not prefers_active(-2, 1)  # the paper's example
    assert prefers_active(-1, 2)


def test_only_bends_that_straddle_zero_are_unfixed():
    layer = dense_layer(1, np.ones((5, 1)), np.arange(1), np.zeros(5), np.array([0, 0, 0, 1, 0.1]))
    smooth = replace(dense_layer(6, np.ones((1, 1)), np.arange(1), np.zeros(1), 0), activation=SIGMOID)
    lower, upper = np.array([-1, -1, 0, -1, -1, -1, -1.0]), np.array([1, 1, 1, 0, 1, 1, 1.0])
    assert unfixed_relus(Network(1, (layer, smooth)), lower, upper).tolist() == [1, 5]


@pytest.mark.parametrize(("per_cent", "chosen"), [(0, 100), (5, 104), (50, 149), (100, 199)])
def test_branching_takes_the_best_balance_among_the_first_candidates(per_cent, chosen):
    lower, upper = -np.ones(200), np.linspace(9, 1, 200)  # each is better balanced than the one before
    assert most_balanced(np.arange(100, 200), lower, upper, per_cent) == chosen


def test_a_preset_has_the_papers_parameters_for_few_inputs():
    assert strategy_for("S+D+P", {}, inputs=5, relus=300) == Strategy(
        solver="reluplex",
        split="input",
        initial_splits=8,
        initial_timeout=30.0,
        splits=4,
        timeout_factor=1.5,
        restart=True,
        branching=Strategy().branching,
        polarity_candidates=5.0,
        direction="polarity",
        propagate="before",
        propagation_timeout=2.0,
        repair_threshold=1,
        symbolic_bounds=True,
    )


def test_a_preset_changes_with_more_than_ten_inputs():
    few, many = (strategy_for("S", {}, inputs, relus=100) for inputs in (10, 11))
    assert many == replace(few, split="relu", repair_threshold=20, symbolic_bounds=False)


def test_preset_m_never_splits():
    sequential = strategy_for("M", {}, 5, 300)
    assert (sequential.initial_splits, sequential.initial_timeout) == (1, math.inf)


def test_presets_i_and_r_keep_their_partitioning_at_any_size():
    assert [strategy_for("I", {}, 784, 9).split, strategy_for("R", {}, 5, 9).split] == ["input", "relu"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_choice_overrides_a_preset(preset):
    strategy = strategy_for(preset, {"initial_splits": 3, "solver": "bounds", "restart": False}, 5, 300)
    assert (strategy.initial_splits, strategy.solver, strategy.restart) == (3, "bounds", False)


def test_propagating_between_splits_turns_restarts_on():
    assert strategy_for(None, {"propagate": "always"}, 5, 300).restart


@pytest.mark.parametrize(
    ("preset", "choices", "complaint"),
    [
        ("Q", {}, "--preset must be one of M, I"),
        (None, {"propagate": "always", "restart": False}, "needs --restart"),
        ("S", {"timeout_factor": 1.0}, "must be above 1"),
    ],
)
def test_choices_that_do_not_go_together_are_refused(preset, choices, complaint):
    with pytest.raises(BadInput, match=complaint):
        strategy_for(preset, choices, 5, 300)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("splits", 1),
        ("splits", 2.5),
        ("initial_splits", True),
        ("initial_timeout", 0),
        ("initial_timeout", math.nan),
        ("initial_timeout", 10**400),
        ("timeout_factor", 0.5),
        ("polarity_candidates", 101),
        ("propagation_timeout", math.inf),
        ("solver", "simplex"),
        ("restart", "yes"),
    ],
)
def test_a_bad_value_is_refused_by_its_flag(name, value):
    with pytest.raises(BadInput, match=f"--{name.replace('_', '-')} must be"):
        checked({name: value})


def test_an_unknown_option_is_refused():
    with pytest.raises(BadInput, match="'spilts' is no strategy option"):
        checked({"spilts": 4})


def test_every_default_is_a_valid_choice():
    defaults = vars(Strategy())
    assert checked(defaults) == defaults
    assert {*WORDS, *RANGES} == {name for name, value in defaults.items() if not isinstance(value, bool)}


def test_the_docs_give_every_flag_with_its_default():
    page = (Path(__file__).parents[3] / "docs" / "strategies.md").read_text()
    for name, default in vars(Strategy()).items():
        shown = ("no", "yes")[default] if isinstance(default, bool) else default
        assert f"| `--{name.replace('_', '-')}` | {shown} |" in page
