"""The box around a region that only its facets bound, A x <= b, by a linear program for each open side.

HiGHS only suggests multipliers y >= 0. With r = e - A.T y, every point of the region has

    e . x = y . A x + r . x <= y . b + |r| . |x|

Let M be the point's largest coordinate. Each side then gives some beta + rho M, where rho is rounding error.
One of those is at least M, so M <= beta / (1 - rho), and that bounds the last term in all of them.

An absolute value t = |u| is one more column, with the facets u <= t and -u <= t.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any, cast

import numpy as np

from ..base.arrays import Floats
from ..properties.formula import PRODUCT, Atom
from .clauses import Bound, Form, Forms

Facet = tuple[Form, Bound]

HUGE = Fraction(10**19)  # HiGHS takes more for infinite


def enclosed(outer: Floats, constraints: list[Facet], forms: Forms) -> Floats:
    """`outer`, as in a `Box`, with the sides closed that can be. They are proved only if none stays open."""
    inputs, sizes = forms.inputs, _absolute_values(forms)
    facets = [x for x in constraints if all(n < inputs or n in sizes for n, _ in x[0])]
    if not facets:
        return outer
    keys = np.r_[np.arange(inputs), np.arange(-inputs, 0)].tolist()
    facets += [facet for pair in sizes.values() for facet in pair]
    facets += [(forms.form(key), (Fraction(outer[key]), True)) for key in keys if np.isfinite(outer[key])]
    program = _Program(facets, inputs, sizes)
    beta, rho = outer.copy(), np.zeros(len(outer))
    for key in keys:
        if np.isinf(outer[key]):
            beta[key], rho[key] = program.side(key)
    beta[~(rho < 0.5)] = np.inf
    if not np.isfinite(beta).all():
        return beta
    largest = 4 * beta.max(initial=0.0)  # twice M at least, which covers the rounding of the next product
    return np.where(np.isinf(outer), np.nextafter(beta + rho * largest, np.inf), outer)


def _absolute_values(forms: Forms) -> dict[int, list[Facet]]:
    """The two facets of each one that holds only inputs and other such values, by its neuron, in order."""
    found: dict[int, list[Facet]] = {}
    neurons = forms.model.tensors[PRODUCT].tolist() if PRODUCT in forms.model.tensors else []
    for at, neuron in sorted(enumerate(neurons), key=lambda pair: pair[1]):
        if neuron >= 0 and len(factors := forms.property.products[at]) == 1:
            (terms, constant), facets = factors[0], list[Facet]()
            for sign in (1, -1):
                signed = (*((variable, sign * weight) for variable, weight in terms), ((PRODUCT, at), -1))
                key, most = forms.restate(Atom(signed, "<=", -sign * constant))
                assert key is not None
                facets.append((forms.form(key), (most, True)))
            if all(n < forms.inputs or n in found or n == neuron for n, _ in facets[0][0]):
                found[neuron] = facets
    return found


class _Program:
    def __init__(self, facets: list[Facet], inputs: int, sizes: dict[int, list[Facet]]) -> None:
        import highspy

        column = {neuron: at for at, neuron in enumerate([*range(inputs), *sizes])}
        scaled = [(form, max(abs(c) for _, c in form), Fraction(most)) for form, (most, _) in facets]
        scaled = [(form, unit, max(most / unit, -HUGE)) for form, unit, most in scaled if most / unit < HUGE]
        self.rows = np.repeat(np.arange(len(scaled)), [len(form) for form, _, _ in scaled]).astype(int)
        self.cols = np.array([column[neuron] for form, _, _ in scaled for neuron, _ in form], int)
        self.weights = np.array([c / unit for form, unit, _ in scaled for _, c in form])
        self.most = np.array([float(most) for _, _, most in scaled])
        self.rounding = (len(scaled) + len(self.cols) + len(column) + 16) * 2.0**-51
        self.growth = np.tile([1.0, 0.0], (len(column), 1))  # each column's size is at most these . (M, 1)
        for neuron, ((form, (most, _)), _) in sizes.items():
            unit = abs(dict(form)[neuron])
            own = sum(abs(c) / unit * self.growth[column[n]] for n, c in form if n != neuron)
            constant = abs(Fraction(most)) / unit
            self.growth[column[neuron]] = 2 * (
                own + np.array([0, float(constant) if constant < HUGE else np.inf])
            )

        self.highs, self.optimal = cast(Any, highspy).Highs(), highspy.HighsModelStatus.kOptimal
        for name, value in {"output_flag": False, "threads": 1, "presolve": "off"}.items():
            self.highs.setOptionValue(name, value)
        endless, below = np.full(len(column), np.inf), np.full(len(scaled), -np.inf)
        self.highs.addVars(len(column), -endless, endless)
        starts = np.searchsorted(self.rows, np.arange(len(scaled)))
        self.highs.addRows(len(scaled), below, self.most, len(self.cols), starts, self.cols, self.weights)
        self.highs.run()
        if self.highs.getModelStatus() != self.optimal:  # it seems empty, and a larger one has duals
            for row, most in enumerate(self.most.tolist()):
                self.highs.changeRowBounds(row, -np.inf, max(most, 0.0))

    def side(self, key: int) -> tuple[float, float]:
        """Beta and rho."""
        at, sign = (key, 1.0) if key >= 0 else (~key, -1.0)
        self.highs.changeColCost(at, -sign)
        self.highs.run()
        solved, duals = self.highs.getModelStatus() == self.optimal, self.highs.getSolution().row_dual
        self.highs.changeColCost(at, 0.0)
        if not solved or len(duals) != len(self.most):
            return np.inf, 0.0
        with np.errstate(all="ignore"):
            y, count = np.maximum(-np.array(duals), 0), len(self.growth)
            terms = y[self.rows] * self.weights
            residual = np.abs(sign * (np.arange(count) == at) - np.bincount(self.cols, terms, count))
            residual += self.rounding * (1 + np.bincount(self.cols, np.abs(terms), count))
            rho, offset = 2 * residual @ self.growth
            return float(y @ self.most + (self.rounding * (y @ np.abs(self.most)) + offset + 1e-300)), float(
                rho
            )
