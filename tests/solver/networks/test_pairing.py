import numpy as np
import pytest

from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.reading import read_model, self_check, side_by_side
from tests.solver.networks.graphs import NNET, assert_matches_original, dense, model, op, w, x


def pair():
    first = model(dense(op("Relu", dense(x(1, 2), 2, 3), name="a"), 3, 1), hidden=["H:a"])
    padded = op("Conv", x(1, 1, 2), w(1, 1, 3), pads=[1, 1], name="a")
    return first, model(op("Softmax", op("Tanh", padded)), hidden=["H:a"])


@pytest.mark.parametrize(
    ("same", "inputs"), [({}, [0, 1, 2, 3]), ({2: 1, 3: 0}, [0, 1, 1, 0]), ({1: 0, 2: 1}, [0, 0, 0, 1])]
)
def test_equal_inputs_share_a_neuron_and_each_network_keeps_its_values(same, inputs):
    first, second = pair()
    both = side_by_side([first, second], same)
    assert both.tensors["X"].tolist() == inputs and both.network.inputs == max(inputs) + 1
    assert both.softmax_groups == ((1, 2),)
    assert set(both.tensors) == {"X", "Y", "H:0:a", "H:1:a"}
    point = np.arange(1.0, both.network.inputs + 1)
    apart = [first.run_original(point[inputs[:2]])["Y"], second.run_original(point[inputs[2:]])["Y"]]
    assert both.run_original(point)["Y"].tolist() == np.concatenate(apart).tolist()
    assert_matches_original(both)
    self_check(both)


def test_the_pair_takes_the_coarser_type_and_keeps_a_header_s_limits():
    both = side_by_side([pair()[0], read_model([Source("b.nnet", NNET.encode())])], {2: 0})
    assert both.input_type == "float32"
    assert np.array(both.input_limits).tolist() == [[0, -np.inf, -2], [1, np.inf, 2]]
