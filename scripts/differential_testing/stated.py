"""State a case with ggvnn's expressions, as a user of Python would."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add, and_, or_
from typing import NamedTuple

import numpy as np

import ggvnn
from ggvnn import Condition, Expression

from .cases import STRICT, Atom, Case, Clauses, Relation
from .generate import FOR_BALLS, generate, with_ball
from .trials import Subject, Trial


class Variables(NamedTuple):
    inputs: Expression | Sequence[Expression]  # a ball needs the former
    outputs: Expression | Sequence[Expression]

    @staticmethod
    def of(case: Case) -> Variables:
        return Variables(ggvnn.inputs(len(case.lower)), ggvnn.outputs(int(np.prod(case.net.shapes()[-1]))))

    def sum(self, atom: Atom) -> Expression:
        return reduce(add, (c * (self.outputs if t else self.inputs)[i] for t, i, c in atom.terms))

    def conditions(
        self, clauses: Clauses, threshold: float = 0.0, relation: Relation = "weak"
    ) -> list[Condition]:
        """One for each clause."""

        def condition(atom: Atom) -> Condition:
            if atom.norm:
                assert isinstance(self.inputs, Expression)
                own = self.inputs[[i for _, i, _ in atom.terms]]
                return own.within(atom.centre, atom.bound ** (1 / atom.norm), atom.norm)
            moving, left = atom.kind == "moving", self.sum(atom)
            right = atom.bound + threshold * moving
            if atom.kind == "equal" or (moving and relation == "equal"):
                return left == right
            strict = atom.spelling == STRICT if relation == "mixed" else relation == "strict"
            return left < right if moving and strict else left <= right

        return [reduce(or_, (reduce(and_, map(condition, option)) for option in c)) for c in clauses]

    def region(self, case: Case, clauses: Clauses = ()) -> Condition:
        """These clauses, and the sides of the box that a ball among them does not imply."""
        implied = np.full((2, len(case.lower)), [[-np.inf], [np.inf]])
        if ball := case.ball:
            radius = (1 - 1e-9) * ball.bound ** (1 / ball.norm)
            implied[:, [i for _, i, _ in ball.terms]] = np.add.outer([-radius, radius], ball.centre)
        sides = [self.inputs[i] >= case.lower[i] for i in np.flatnonzero(case.lower > implied[0])]
        sides += [self.inputs[i] <= case.upper[i] for i in np.flatnonzero(case.upper < implied[1])]
        return reduce(and_, [*sides, *self.conditions(clauses)])


class Stated(Subject):
    """Its property is written by `ggvnn.never`."""

    def text(self, trial: Trial) -> str:
        case, variables = self.case, Variables.of(self.case)
        given = tuple(clause for clause in case.clauses if clause in case.region)
        rest = tuple(clause for clause in case.clauses if clause not in given)
        forbidden = variables.conditions(rest, self._threshold(trial), trial.question.relation)
        return ggvnn.never(reduce(and_, forbidden), given=variables.region(case, given)).vnnlib


def in_a_ball(seed: int) -> Stated:
    return Stated(with_ball(generate(seed, FOR_BALLS, on_outputs=True), np.random.default_rng([seed, 2])))
