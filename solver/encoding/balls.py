"""Put a property's ball on the network's inputs."""

from __future__ import annotations

import numpy as np

from ..base.floats import INTEGER
from ..networks.model import Model
from ..networks.network import NOWHERE
from ..properties.formula import INPUT, PRODUCT, Property, StatedBall
from ..search.ball import Ball

# Such a ball is a check as well, so that its inputs can be split. With more, splitting neurons is quicker.
SMALL = 3  # inputs


def needs_check(model: Model, ball: StatedBall) -> bool:
    return len(ball.inputs) <= SMALL or ball_on_inputs(model, ball, False) is None


def unchecked_ball(model: Model, property: Property) -> StatedBall | None:
    """The property's ball if its terms have no neurons, so that nothing but a region's own ball keeps it."""
    if (ball := property.ball) is None:
        return None
    terms = [at for (key, at), weight in ball.atom.terms if key == PRODUCT and weight]
    return ball if NOWHERE in model.tensors[PRODUCT][terms] else None


def ball_on_inputs(model: Model, ball: StatedBall, checked: bool) -> Ball | None:
    """None unless each of its inputs is a real input of the network, and has that to itself."""
    inputs, positions = model.network.inputs, np.array(ball.inputs)
    if positions.max() >= len(model.tensors[INPUT]):
        return None
    neurons = model.tensors[INPUT][positions]
    if (
        neurons.max() >= inputs
        or np.bincount(neurons).max() > 1
        or model.search_types[neurons].max() >= INTEGER
    ):
        return None
    centre, weights = np.zeros((2, inputs))
    centre[neurons], weights[neurons] = ball.centres, 1 / np.array(ball.axes)
    return Ball.around(ball.norm, centre, weights, checked)
