"""Products, softmax, normalisation and steps: what is built is the function, and its bounds hold exactly."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from ggvnn.solver.bounds.narrowing import Overflow, neuron_bounds
from ggvnn.solver.kernel.forward import forward_bounds
from ggvnn.solver.networks import affine, products, steps
from ggvnn.solver.networks.builder import Builder
from ggvnn.solver.networks.inputs import KnownInputs
from ggvnn.solver.networks.table import EXP, LOG, POWER, SINE, SQUARE
from ggvnn.solver.properties.guide import Guide
from tests.solver.lowered import region_of

mp = mpmath.mp.clone()
mp.prec = 200

PAIRS, ROW = np.array([[0, 2], [3, 1]]), np.array([[2, 0, 1, 3]])
EPSILON = 1e-5
BOXES = {  # how far the centre lies from zero, and the radius
    "point": (1, 0),
    "thin": (1, 1e-12),
    "small": (1, 0.01),
    "ordinary": (1, 1),
    "wide": (1, 12),
    "far": (1e6, 0.1),
    "tiny": (1e-9, 1e-9),
}


def built(make, lower, upper):
    """The network whose last layer is `make(inputs)`, for a property that seems to lie in this box."""
    count = len(lower)
    typical = {at: (Fraction(lower[at]), Fraction(upper[at])) for at in range(count)}
    net = Builder("test", count, KnownInputs(Guide({}, typical), np.arange(count), np.zeros(count, bool)))
    affine.relu(make(affine.of_neurons(net, np.arange(count, dtype=np.int32))), 1.0)
    return net.network()


def outputs(network, points):
    return network.evaluate(np.array(points, float))[:, network.layers[-1].span]


def by_groups(function, groups):
    def exact(x):
        found = {at: y for row in groups for at, y in zip(row, function(x[row]), strict=True)}
        return [found[at] for at in range(len(x))]

    return exact


def log_softmax(x):
    return x - mp.log(sum(map(mp.exp, x)))


def softmax(x):
    return list(map(mp.exp, log_softmax(x)))


def rms_norm(x):
    return x / mp.sqrt(sum(x * x) / len(x) + EPSILON)


def layer_norm(x):
    return rms_norm(x - sum(x) / len(x))


def one_over_squares(x):
    return products.power(steps.plus(affine.total(products.times(x, x), PAIRS), 0.25), -1.0)


PRIMITIVES = {
    "times": (lambda x: products.times(x, affine.take(x, ROW[0])), lambda x: x * x[ROW[0]]),
    "dot": (lambda x: products.dot(x, x, PAIRS, PAIRS.T), lambda x: (x[PAIRS] * x[PAIRS.T]).sum(axis=1)),
    "softmax": (lambda x: products.softmax(x, ROW), by_groups(softmax, ROW)),
    "softmax of pairs": (lambda x: products.softmax(x, PAIRS), by_groups(softmax, PAIRS)),
    "log-softmax": (lambda x: products.softmax(x, ROW, True), by_groups(log_softmax, ROW)),
    "layer norm": (lambda x: products.normalised(x, ROW, EPSILON), by_groups(layer_norm, ROW)),
    "layer norm of pairs": (lambda x: products.normalised(x, PAIRS, EPSILON), by_groups(layer_norm, PAIRS)),
    "RMS norm": (lambda x: products.normalised(x, PAIRS, EPSILON, False), by_groups(rms_norm, PAIRS)),
    "quotient": (one_over_squares, lambda x: 1 / ((x * x)[PAIRS].sum(axis=1) + 0.25)),
    "floor": (steps.floor, lambda x: list(map(mp.floor, x))),
    "ceil": (steps.ceil, lambda x: list(map(mp.ceil, x))),
    "sign": (steps.sign, lambda x: list(map(mp.sign, x))),
    "truncated": (steps.truncated, lambda x: list(map(int, x))),
    "largest": (lambda x: steps.position_of_largest(x, ROW, False, False), lambda x: x[ROW].argmax(axis=1)),
}


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("name", PRIMITIVES)
@pytest.mark.parametrize("misled", [False, True], ids=["guided", "misled"])
def test_bounds_hold_in_exact_arithmetic_whatever_the_sketch_guessed(name, box, misled):
    random, (make, meaning), (far, radius) = np.random.default_rng(0), PRIMITIVES[name], BOXES[box]
    centre = far + min(far, 1) * random.normal(size=4)
    lower, upper = centre - radius, centre + radius
    network = built(make, *((centre + random.normal(size=4) + [[-0.1], [3]]) if misled else (lower, upper)))
    points = np.clip(centre + 1.5 * radius * random.uniform(-1, 1, (12, 4)), lower, upper)
    exact = np.array([list(meaning(np.array(list(map(mp.mpf, point))))) for point in points.tolist()], object)
    if box != "wide":  # there a product's squares cancel in float64, and only the margins make up for that
        np.testing.assert_allclose(outputs(network, points), exact.astype(float), rtol=1e-5, atol=1e-5)
        z, limits = network.pre_activations(points), network.limits()
        assert ((limits[0] - 1e-6 <= z) & (z <= limits[1] + 1e-6)).all()

    last = network.layers[-1].span
    least, most = (x[last] for x in neuron_bounds(network, region_of(network, lower, upper, 1e30, ((0,),))))
    forward = forward_bounds(network, np.array([[lower, upper]]))[0, 0]
    assert (np.maximum(least, forward).astype(object) <= exact).all() and (exact <= most.astype(object)).all()
    if radius < 1e-10:
        assert (most - least < 1e-5).all()


def squares(x):
    return affine.total(affine.activate(x, SQUARE), PAIRS)


@pytest.mark.parametrize(
    ("make", "defined"),
    [
        (squares, True),
        (lambda x: affine.relu(x, 0.0), True),
        (lambda x: affine.relu(x, -1.0), True),
        (lambda x: affine.activate(affine.scale(x, 100.0), EXP), True),
        (lambda x: products.power(x, 4.0), True),
        (lambda x: products.power(affine.settle(affine.scale(squares(x), 2.0)), 0.5), True),
        (lambda x: steps.step(x, True), True),
        (lambda x: x, False),
        (lambda x: affine.relu(x, 0.01), False),
        (lambda x: products.power(x, 3.0), False),
        (lambda x: affine.activate(x, SINE), False),
        (lambda x: steps.plus(squares(x), -1e-12), False),
        (lambda x: affine.settle(affine.scale(squares(x), -1e-12)), False),
        (lambda x: affine.subtract(affine.relu(x, 0.0), affine.scale(affine.relu(x, -1.0), 1e-12)), False),
    ],
)
def test_a_root_is_bounded_only_if_signs_show_that_its_argument_is_not_negative(make, defined):
    box = -np.ones(4), np.ones(4)
    network = built(lambda x: products.partial(make(x), POWER, 0.5), *box)
    region = region_of(network, *box, 1e30, ((0,),))
    if defined:
        assert np.isfinite(neuron_bounds(network, region)).all()
    else:
        with pytest.raises(Overflow):
            neuron_bounds(network, region)


@pytest.mark.parametrize(("entry", "parameter"), [(LOG, 0.0), (POWER, -1.0), (POWER, -0.5)])
def test_not_being_negative_does_not_keep_clear_of_a_pole(entry, parameter):
    box = -np.ones(4), np.ones(4)
    network = built(lambda x: products.partial(squares(x), entry, parameter), *box)
    with pytest.raises(Overflow):
        neuron_bounds(network, region_of(network, *box, 1e30, ((0,),)))


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("last", [False, True])
def test_the_position_of_the_largest_breaks_ties_as_asked(last, whole):
    points = np.indices((3,) * 4).reshape(4, -1).T
    network = built(lambda x: steps.position_of_largest(x, ROW, last, whole), np.zeros(4), np.full(4, 2.0))
    rows = points[:, ROW[0]]
    expected = 3 - rows[:, ::-1].argmax(axis=1) if last else rows.argmax(axis=1)
    assert (outputs(network, points)[:, 0] == expected).all()
    least = forward_bounds(network, np.stack([points, points], axis=1).astype(float))[0, :, 0]
    assert (least <= expected).all()
    assert (least > expected - 1e-6).all() == whole  # whole numbers never tie


def test_steps_have_their_exact_values_at_their_jumps():
    x, box = np.arange(-2.5, 3, 0.5)[:, None], (np.array([-3.0]), np.array([3.0]))
    for make, meaning in [
        (steps.floor, np.floor),
        (steps.ceil, np.ceil),
        (steps.sign, np.sign),
        (steps.truncated, np.trunc),
        (lambda x: steps.is_zero(x, False), lambda x: x == 0),
    ]:
        assert (outputs(built(make, *box), x) == meaning(x)).all()
    network = built(lambda x: steps.one_hot(x, range(-2, 3)), *box)
    assert (outputs(network, x[1::2]) == np.eye(5)).all()
