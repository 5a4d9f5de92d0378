"""Multiply out disjunctions for as long as the result stays small.

Solvers do best on a plain disjunction of conjunctions, but n choices of two make 2^n of those. So there is a
budget, linear in the property's size, and the choices that it does not pay for stay in their cases.
"""

from __future__ import annotations

import operator
from collections import deque
from itertools import accumulate

from .clauses import Bounds, Choice, Clause, Forms, bottom_up, contradict, tighten

SPARE_CASES = 256
CASES_PER_OPTION = 4  # for each that the property spells out
SPARE_SIZE = 50_000  # in terms
GROWTH = 16
INPUTS_PER_TERM = 32  # a box of this many inputs counts as one term


def expand(whole: Clause, forms: Forms) -> tuple[Bounds, list[Clause]]:
    """The bounds on inputs that always hold, and the cases. One of those holds too."""
    first = Clause(
        {key: bound for key, bound in whole.bounds.items() if not forms.is_input(key)}, whole.choices
    )
    common = dict(whole.bounds)
    for key in first.bounds:
        del common[key]
    stated = [first, *(option for choice in bottom_up(whole.choices) for option in choice.options)]
    most_cases = SPARE_CASES + CASES_PER_OPTION * len(stated)
    budget = SPARE_SIZE + GROWTH * sum(forms.size(clause.bounds) for clause in stated)
    cases: list[Clause] = []
    pending = deque([first])
    while pending:
        case = pending.popleft()
        choice = _next_choice(case.choices, room=most_cases - len(cases) - len(pending))
        rest = [other for other in case.choices if other is not choice]
        if choice is None or (cost := _cost(choice, Clause(case.bounds, rest), forms)) > budget:
            cases.append(case)
            continue
        budget -= cost
        for option in choice.options:
            if (bounds := _conjoin(common, case.bounds, option.bounds)) is not None:
                pending.append(Clause(bounds, [*option.choices, *rest]))
    return common, cases


def _next_choice(choices: list[Choice], room: int) -> Choice | None:
    """If there is room for the cases of all, boxes go first. If not, only one that stands out is worth it."""
    widths = sorted(len(choice.options) for choice in choices)
    if not choices or widths[-1] > room:
        return None
    if all(count <= room for count in accumulate(widths, operator.mul)):
        return min(choices, key=lambda choice: not choice.hull)
    return max(choices, key=lambda choice: len(choice.options)) if widths[-1] > widths[-2] else None


def _size(clause: Clause, forms: Forms) -> int:
    return forms.size(clause.bounds) + sum(choice.size for choice in clause.choices)


def _cost(choice: Choice, beside: Clause, forms: Forms) -> int:
    """Each option gets a copy of what stands beside the choice, and perhaps a box of its own."""
    boxes = sum(any(map(forms.is_input, option.bounds)) for option in choice.options)
    return len(choice.options) * _size(beside, forms) + boxes * (forms.inputs // INPUTS_PER_TERM)


def _conjoin(common: Bounds, bounds: Bounds, more: Bounds) -> Bounds | None:
    """Both sets of bounds, less those that `common` implies. None if the three contradict each other."""
    joined = dict(bounds)
    for key, bound in more.items():
        if key not in common or bound < common[key]:
            tighten(joined, key, bound)
            opposite = joined.get(~key) or common.get(~key)
            if opposite and contradict(bound, opposite):
                return None
    return joined
