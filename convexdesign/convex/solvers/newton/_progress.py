"""Telling when sequential quadratic programming has stalled."""

import numpy as np

# A round makes progress if it brings the error below this share of the least so far.
_ERROR_PROGRESS = 0.7

# Or if it lowers the least merit of a feasible point by this share of the objective's scale.
_MERIT_PROGRESS = 1e-9


class Progress:
    """The count of `idle_rounds`: those in a row that have lowered neither the error nor the merit."""

    def __init__(self) -> None:
        self.idle_rounds = 0
        self._least_error = np.inf
        self._least_merit = np.inf

    def record(self, error: float, merit: float, scale: float, *, feasible: bool) -> None:
        """Count a round. Its merit counts only if its point is feasible."""
        lowers_error = error < _ERROR_PROGRESS * self._least_error
        lowers_merit = feasible and merit < self._least_merit - _MERIT_PROGRESS * scale
        if lowers_error or lowers_merit:
            self.idle_rounds = 0
        else:
            self.idle_rounds += 1
        self._least_error = min(self._least_error, error)
        if feasible:
            self._least_merit = min(self._least_merit, merit)
