"""What the thunks of `functions/` stand for, from their function's name and their arguments."""

from __future__ import annotations

import math
from typing import Any

_FIXED = {
    "self-check": "compare our reading of the network with the original file's outputs",
    "confirm": "wait for the search, and replay any counterexample on the original file",
    "sift": "bound the network on many boxes at once, and give those that are not refuted",
    "sifted": "wait for the boxes that are not refuted, and search them",
    "chore": "narrow the bounds of some neurons of one layer",
    "rival": "try another method on a search that has stalled",
    "first": "the first answer of its parts, or else all that they have proved",
    "all": "unsat if all of its parts are, and otherwise the first other answer",
    "proof": "verify a property, and back `unsat` with a proof",
    "prove": "wait for the verdict, and after `unsat` search again, recording each step",
    "keep": "add a solve's journal to those of its parts",
    "gather": "wait for the journals of the whole search",
    "assemble": "make a proof file of the journals",
    "bounds": "find how low and how high some outputs can go",
    "scout": "look for the inputs that take some outputs furthest in one region",
    "narrow": "narrow the bounds of some outputs on a part of one region",
    "merge": "the lowest bounds and the best inputs of its parts",
    "settle": "wait for the bounds, and replay the best inputs on the original file",
    "any": "sat if one of its parts is, unsat if all are",
}
_STEPS = {
    "solve": "solve",
    "glance": "look briefly for a witness in",
    "partition": "partition",
    "propagate": "try to fix each unfixed ReLU in",
    "fix": "fix the ReLUs with a refuted phase in",
}


def describe(function: str, args: Any) -> str:
    """One line, without a full stop."""
    if function == "query":
        return f"verify a property, with {_strategy(args['preset'], args['choices'])}"
    if function == "attempt":
        neuron, active = args["phase"]
        return f"try to refute the {'active' if active else 'inactive'} phase of neuron {neuron}"
    if function in _STEPS:
        limited = function == "solve" and math.isfinite(args["timeout"])
        budget = f" for up to {args['timeout']:.3g} s" if limited else ""
        return (
            f"{_STEPS[function]} {100 * args['share']:.3g}% of the search{budget}, at depth {args['depth']}"
        )
    return _FIXED.get(function, function)


def share(function: str, args: Any) -> float:
    """The estimated share of the search that is closed once this thunk has a value.

    A thunk that extends passes its share on to its children, so count either it or them.
    """
    return args["share"] if function in _STEPS else 0.0


def holds_cells(function: str, args: Any) -> bool:
    """Whether a query is `unsat` only once this thunk is. A glance without a share looks at inputs alone."""
    return function in _STEPS and (function != "glance" or args["share"] > 0)


def _strategy(preset: str | None, choices: dict[str, Any]) -> str:
    base = f"preset {preset}" if preset else "the default strategy"
    changes = ", ".join(f"{name.replace('_', '-')} {value}" for name, value in sorted(choices.items()))
    return f"{base} and {changes}" if changes else base
