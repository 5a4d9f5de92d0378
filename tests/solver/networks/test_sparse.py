import numpy as np
import pytest

from ggvnn.solver.networks.matrices import matrix_blocks
from ggvnn.solver.networks.network import Layer


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("density", [0.0, 0.01, 0.9])
def test_a_matrix_of_mostly_zeros_keeps_only_the_rest(order, density):
    random = np.random.default_rng(0)
    matrix = np.array(random.normal(size=(500, 400)) * (random.random((500, 400)) < density), order=order)
    blocks = matrix_blocks(matrix, np.arange(400, 900, dtype=np.int32), np.arange(400, dtype=np.int32))
    values = np.r_[random.normal(size=(400, 2)), np.zeros((500, 2))]
    product = Layer(400, tuple(blocks), *np.zeros((3, 500))).multiply(values)
    np.testing.assert_allclose(product, matrix @ values[:400], atol=1e-12)
    assert sum(block.weights.size for block in blocks) <= 2 * np.count_nonzero(matrix)
