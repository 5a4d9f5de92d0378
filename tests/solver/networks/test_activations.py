"""Each entry of the table keeps its promises, and a new one needs nothing but its entry."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ggvnn.solver.kernel import native
from ggvnn.solver.networks import activations
from ggvnn.solver.networks.activations import TABLE, Activation, Activations, least_among, middle
from ggvnn.solver.networks.network import Network
from tests.solver.lowered import decide
from tests.solver.planar import largest_output, outputs_below, planar_network


def _bowl(z, _):
    return 5 * z * z - 3


def _bowl_range(lower, upper, parameter):
    return _bowl(np.clip(0.0, lower, upper), parameter), _bowl(np.maximum(-lower, upper), parameter)


BOWL = Activation(  # neither monotone nor small
    "Bowl",
    _bowl,
    derivative=lambda z, _: 10 * z,
    range=_bowl_range,
    least=least_among(_bowl, lambda lam, mu: mu / np.where(lam == 0, 1, 10 * lam)),
    split=middle,
    least_size=3.0,
)


@pytest.fixture
def bowl():
    TABLE.append(BOWL)
    yield BOWL
    TABLE.remove(BOWL)


@pytest.mark.parametrize(("split", "few_inputs"), [("input", 16), ("relu", 0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_made_up_activation_is_verified_from_its_entry_alone(bowl, seed, split, few_inputs, monkeypatch):
    monkeypatch.setattr("ggvnn.solver.bounds.inputs.FEW_INPUTS", few_inputs)
    plain = planar_network(seed, widths=(3, 2))
    network = Network.decode(
        Network(2, (replace(plain.layers[0], activation=bowl), plain.layers[1])).encode()
    )
    assert native.kernel_for(network.activations) is None
    least = largest_output(network).min()
    assert decide(network, outputs_below(network, least + 0.01), split=split) == "sat"
    assert decide(network, outputs_below(network, least - 0.3), split=split) == "unsat"


@pytest.mark.parametrize("entry", [*TABLE, BOWL], ids=lambda entry: entry.name)
@pytest.mark.parametrize(("centre", "width"), [(1, 1e-6), (1, 1), (3, 30), (40, 2)])
def test_an_entry_bounds_its_samples_and_no_lower(bowl, entry, centre, width):
    random = np.random.default_rng(0)
    lam, mu, parameter, lower = random.normal(size=(4, 300)) * np.array([[1], [0.3], [1], [centre]])
    upper = lower + width * random.random(300)
    neurons = Activations(np.full(300, TABLE.index(entry), np.uint8), parameter)
    z = np.linspace(lower, upper, 4001)
    values = neurons.value(z)
    sizes = neurons.size(lower, upper)
    rounding = 1e-15 * (np.abs(lam) * sizes + np.abs(mu * z).max(axis=0) + sizes)
    assert (np.abs(values) <= sizes + rounding).all()
    least, most = neurons.range(lower, upper)
    for bound, samples in (
        (least, values),
        (-most, -values),
        (neurons.least(lam, mu, lower, upper)[0], lam * values - mu * z),
    ):
        assert (bound <= samples.min(axis=0) + rounding).all()
        assert (bound >= samples.min(axis=0) - np.abs(np.diff(samples, axis=0)).max(axis=0) - rounding).all()


def test_the_kernel_has_a_row_for_each_entry():
    if not native.available():
        pytest.skip("the kernel is not built")
    assert native.kernel().activations == len(TABLE)


def test_only_the_tables_and_the_readers_name_an_activation():
    solver = Path(activations.__file__).resolve().parents[1]
    sources = [path for pattern in ("*.py", "*.h") for path in solver.rglob(pattern)]
    naming = {
        path.relative_to(solver).as_posix() for path in sources if re.search("(?i)sigmoid", path.read_text())
    }
    assert {x for x in naming if "/onnx/" not in x} == {"networks/activations.py", "kernel/activations.h"}
