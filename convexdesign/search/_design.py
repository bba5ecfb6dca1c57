"""The design that a search returns."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array, Result
from ..errors import InputError
from ._criterion import ExactCriterion
from ._values import as_value

# An efficiency is printed in whole hundredths of a percent.
_PRINTED_STEPS = 1e4

# This share of such a step is added before rounding down, so that an efficiency of 1 less rounding prints as 100%.
_PRINTING_SLACK = 1e-6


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
        if self.indices is None:
            return len(np.asarray(self.points))
        return len(self.indices)

    def __repr__(self) -> str:
        notes = [f"{len(self)} points", f"{self.criterion} {self.value:.7g}"]
        if self.lower_bound is not None:
            notes.append(f"lower bound {self.lower_bound:.7g}")
        if self.efficiency is not None:
            # Rounded down, so that "at least" stays true.
            steps = np.floor(self.efficiency * _PRINTED_STEPS + _PRINTING_SLACK)
            notes.append(f"efficiency at least {steps / _PRINTED_STEPS:.2%}")
        if self.stopped_early:
            notes.append("stopped early")
        return f"Design({', '.join(notes)})"


def design_of(
    criterion: ExactCriterion, indices: Array, *, path: Array | None = None, stopped_early: bool = False
) -> Design:
    """The `Design` with the indices that a search ended on, or an `InputError` if its value is not finite."""
    traits = criterion.traits
    # A search works with scores, which updates may have rounded. The reported value is computed afresh.
    value = as_value(criterion.value(indices), traits.name)
    if not np.isfinite(value):
        raise InputError(
            f"{traits.name} is {value} for every design of {len(indices)} points that was tried. {traits.remedy}"
        )
    points = None
    if criterion.points is not None:
        points = criterion.points[indices]
    return Design(indices, points, value, traits.name, path=path, stopped_early=stopped_early)
