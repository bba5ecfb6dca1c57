"""The design that a search returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import Array, Result
from ..errors import InputError
from ._criterion import ExactCriterion, as_value


@dataclass(frozen=True, eq=False)
class Design(Result):
    """Chosen points: their (n,) `indices` among the candidates, (n, d) `points`, and the exact `value`.

    `indices` is None once points have left the candidates, and `points` if their places are unknown.
    `criterion` names what `value` is. `lower_bound` is proved to be at most the value of any design of
    this size, and `efficiency` to be at most this one's efficiency; otherwise they are None. `weights`
    (n,) belong to a weighted design. `path` holds the value after each point of a sequence.
    `stopped_early` says that a time limit ended the search.

    >>> field = cd.RandomField(cd.kernels.Exponential(0.5))
    >>> design = cd.kriging_design(field, np.linspace(0, 1, 5), 2)
    >>> design.indices, round(design.value, 4), design.efficiency
    (array([1, 3]), 0.3453, 1.0)
    """

    indices: Array | None
    points: Array | None
    value: float
    criterion: str
    lower_bound: float | None = None
    efficiency: float | None = None
    weights: Array | None = None
    path: Array | None = None
    stopped_early: bool = False

    def __len__(self) -> int:
        return len(np.asarray(self.points if self.indices is None else self.indices))

    def __repr__(self) -> str:
        notes = [f"{len(self)} points", f"{self.criterion} {self.value:.7g}"]
        if self.lower_bound is not None:
            notes.append(f"lower bound {self.lower_bound:.7g}")
        if self.efficiency is not None:
            notes.append(f"efficiency at least {np.floor(self.efficiency * 1e4 + 1e-6) / 1e4:.2%}")
        return f"Design({', '.join(notes + ['stopped early'] * self.stopped_early)})"


def design_of(criterion: ExactCriterion, indices: Array, **details: Any) -> Design:
    traits = criterion.traits
    value = as_value(criterion.value(indices), traits.name)
    if not np.isfinite(value):
        raise InputError(
            f"{traits.name} is {value} for every design of {len(indices)} points that was tried. {traits.remedy}"
        )
    return Design(
        indices, None if criterion.points is None else criterion.points[indices], value, traits.name, **details
    )
