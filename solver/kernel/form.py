"""A network on a box, with every linear neuron substituted away.

What is left is one equation for each unstable neuron and each check, in the inputs and the unstable neurons
before it. A smaller box makes more neurons linear, so deep in a search a form has only a handful of rows.
"""

from __future__ import annotations

import numpy as np

from ..base.arrays import Floats, Indices, distinct
from ..base.records import value_record
from ..networks.activations import Activations
from ..search.certificate import UNDERFLOW
from .twins import Twins


@value_record
class Form:
    rows: Floats  # (neurons + checks, 1 + inputs + neurons): z = rows @ (1, x, a), to within `error`
    error: Floats  # (neurons + checks,); it also covers the rounding of a later pass over the row
    reach: Indices  # (neurons + checks,): how many neurons lie in earlier layers
    lower: Floats  # (neurons,)
    upper: Floats
    activations: Activations
    twins: Twins

    @property
    def neurons(self) -> int:
        return len(self.lower)

    def layers(self) -> list[slice]:
        starts = [*distinct(self.reach[: self.neurons]).tolist(), self.neurons]
        return [slice(start, stop) for start, stop in zip(starts, starts[1:], strict=False)]  # noqa: RUF007

    def with_margins(self, box: Floats, rounding: float) -> Form:
        """Add to `error` what rounding can cost a pass over each row. `box` is (2, inputs)."""
        values = self.activations.size(self.lower, self.upper)
        sizes = np.concatenate([[1.0], np.abs(box).max(axis=0), values])
        terms = np.concatenate(
            [2 * (np.abs(rows) @ sizes) for rows in np.array_split(self.rows, 1 + len(self.rows) // 256)]
        )
        terms[: self.neurons] += np.maximum(-self.lower, self.upper)
        return Form(**{**vars(self), "error": self.error + rounding * (self.error + terms) + UNDERFLOW})

    def laid_out(self, disjuncts: int) -> Floats:
        """As boxes.h keeps it: a header, room for a box, the open disjuncts, the equations, their rows."""
        head = self.rows.shape[1] - self.neurons
        lengths = (head + self.reach + 3) // 4 * 4
        start = 5 + 2 * (head - 1) + disjuncts + 10 * len(self.rows)
        starts, twins = start + np.cumsum(lengths) - lengths, self.twins
        equations = np.full((len(self.rows), 10), -1.0)
        own = self.lower, self.upper, self.activations.parameter, self.activations.kind
        equations[: self.neurons, :7] = np.transpose([*own, twins.partner, twins.lower, twins.upper])
        equations[:, 7:] = np.transpose([self.error, self.reach, starts])
        header = [self.neurons, start + lengths.sum(), 0, 0, 0]
        whole = np.zeros(start + lengths.sum())
        whole[:start] = np.concatenate(
            [header, np.zeros(2 * (head - 1)), np.ones(disjuncts), equations.ravel()]
        )
        for at in [*self.layers(), slice(self.neurons, len(self.rows))]:
            rows, length = self.rows[at, : head + self.reach[at.start]], lengths[at.start]
            whole[starts[at.start] :][: len(rows) * length].reshape(-1, length)[:, : rows.shape[1]] = rows
        return whole
