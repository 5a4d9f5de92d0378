import numpy as np
import pytest

from ggvnn.solver.networks.network import Network, dense_layer
from ggvnn.solver.reluplex.equations import Equations
from ggvnn.solver.reluplex.simplex import Conflict, Simplex
from ggvnn.solver.reluplex.tableau import Tableau
from ggvnn.solver.reluplex.tightening import Bounds


@pytest.mark.parametrize("seed", range(40))
def test_it_ends_in_a_feasible_point_or_a_true_conflict(seed):
    random = np.random.default_rng(seed)
    matrix = random.integers(-2, 3, (25, 20)).astype(float)  # small whole numbers make it degenerate
    lower = np.r_[random.integers(-4, 2, 25), np.full(20, -1.0)]
    upper = np.r_[lower[:25] + random.integers(0, 4 + seed // 4, 25), np.ones(20)]
    simplex = Simplex(matrix, np.zeros(45), lambda: False)
    simplex.set_bounds(lower, upper)
    outcome = simplex.satisfy(interruptible=True)
    assert simplex.refresh()
    assert simplex.values[:25] == pytest.approx(matrix @ simplex.values[25:], abs=1e-9)
    if isinstance(outcome, Conflict):
        row = outcome.coefficients
        assert row[:25] @ matrix + row[25:] == pytest.approx(0, abs=1e-9)
        assert np.minimum(row * lower, row * upper).sum() > 1e-6
    else:
        assert outcome == "feasible"
        assert simplex.values == pytest.approx(simplex.values.clip(lower, upper), abs=1e-9)


@pytest.mark.parametrize(("activate", "repaired"), [(False, (-1, 0)), (True, (1, 1))])
def test_the_papers_example_is_repaired_in_either_direction(activate, repaired):
    network = Network(1, (dense_layer(1, np.ones((1, 1)), np.arange(1), np.zeros(1), 0.0),))
    bounds = Bounds(Equations.of(network), np.full(2, -2.0), np.ones(2), np.zeros(2, bool))
    tableau = Tableau(bounds, np.array([-1.0]), lambda: False)
    unit = -tableau.simplex.values[1]  # the variables are p, x and n, all on one scale
    tableau.simplex.assign(np.array([2]), np.array([2 * unit]))  # x_b = -1 and x_f = 1
    assert list(tableau.violated()) == [0]
    assert tableau.repair(0, activate)
    forward, backward, _ = tableau.simplex.values / unit
    assert (backward, forward) == pytest.approx(repaired)
    assert not len(tableau.violated())
