import numpy as np

from ggvnn.solver.base.source import Source
from ggvnn.solver.networks.pairing import side_by_side
from ggvnn.solver.networks.reading import read_model
from ggvnn.solver.networks.selfcheck import self_check
from tests.solver.networks.graphs import NNET, assert_matches_original, dense, model, op, w, x


def pair():
    first = model(dense(op("Relu", dense(x(1, 2), 2, 3), name="a"), 3, 1), hidden=["H:a"])
    padded = op("Conv", x(1, 1, 2), w(1, 1, 3), pads=[1, 1], name="a")
    return first, model(op("Softmax", op("Tanh", padded)), hidden=["H:a"])


def test_each_network_keeps_its_inputs_and_its_values():
    first, second = pair()
    both = side_by_side([first, second])
    assert both.tensors["X"].tolist() == [0, 1, 2, 3] and both.network.inputs == 4
    assert both.softmax_groups == ((1, 2),)
    assert set(both.tensors) == {"X", "Y", "H:0:a", "H:1:a"}
    point = np.arange(1.0, 5)
    apart = [first.run_original(point[:2])["Y"], second.run_original(point[2:])["Y"]]
    assert both.run_original(point)["Y"].tolist() == np.concatenate(apart).tolist()
    assert np.array(both.ranges["H:0:a"]).tolist() == [[0] * 3, [np.inf] * 3]
    assert_matches_original(both)
    self_check(both)


def test_each_input_keeps_its_type_and_a_header_s_limits():
    both = side_by_side([pair()[0], read_model([Source("b.nnet", NNET.encode())])])
    assert both.input_types.tolist() == [4, 4, 8, 8]
    assert np.array(both.input_limits).tolist() == [[-np.inf, -np.inf, 0, -2], [np.inf, np.inf, 1, 2]]
