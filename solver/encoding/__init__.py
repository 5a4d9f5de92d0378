"""Turn a property into regions, the form that solvers take. Numbers stay exact up to the last step.

`substitution` removes equalities on inputs, `fit` checks the property against the model, `clauses` restates
it over neurons and simplifies it, `expansion` multiplies out its disjunctions, `boxes` rounds its bounds on
inputs (or has `polytopes` find them), `balls` keeps a ball as it is, and `checks` makes neurons of the rest.
A property of very many boxes is first thinned out through `sieves`.
"""

from __future__ import annotations

from ..networks.model import Model
from ..properties.formula import Property
from ..search.region import Region
from .balls import ball_on_inputs
from .boxes import boxes
from .checks import encode_checks, equality_tolerance
from .clauses import Forms, simplified
from .expansion import expand
from .fit import check_declarations

__all__ = ["equality_tolerance", "regions"]


def regions(model: Model, property: Property) -> list[Region]:
    """The property can be met if, and only if, one of these can. There may be none."""
    check_declarations(model, property)
    forms = Forms(model, property)
    whole = simplified(forms)
    if whole is None:
        return []
    common, cases = expand(whole, forms)
    ball = ball_on_inputs(model, property.ball, forms.unchecked is None) if property.ball else None
    assert ball or forms.unchecked is None
    found = []
    for box, within in boxes(common, cases, forms):
        layers, disjuncts, allowance = encode_checks(within, forms)
        witness = box.witness_limits(model.neuron_types)
        lower, upper = box.searched(model.search_types)
        if (lower <= upper).all() and not (ball and ball.misses(lower, upper)):
            found.append(
                Region(lower, upper, layers, disjuncts, model.search_types, *witness, allowance, (), ball)
            )
    return found
