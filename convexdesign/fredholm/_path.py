"""A regularised fit as a function of the penalty's strength, and a table of it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._support.checks import Array, frozen

# With fewer residual degrees of freedom than this, the GCV score is 0 / 0 and says nothing.
_LEAST_RESIDUAL_FREEDOM = 1e-6

# A plain SVD is accurate relative to the longest column. It loses few digits on the usual ones if their squared
# length is within this factor of the largest.
COLUMN_SPREAD_LIMIT = 1e4


class PathPoint(NamedTuple):
    """The fit at one strength."""

    misfit: float
    # Without the strength as its factor.
    penalty: float
    # The degrees of freedom that the weights use: the trace of d fit / d data. NaN if that is not known.
    freedom: float


class Path(ABC):
    """The minimiser of misfit + strength * penalty, for every strength."""

    # How many strengths are tabulated for each factor of 10.
    per_decade: int

    @abstractmethod
    def span(self) -> tuple[float, float]:
        """Return the least and the greatest strength of the range over which the fit changes."""

    @abstractmethod
    def at(self, strength: float) -> PathPoint:
        """Return the misfit, the penalty and the degrees of freedom of the fit at this strength."""

    def strengths(self) -> Array:
        """Return the rising strengths at which to tabulate the path."""
        low, high = np.log10(self.span())
        count = int((high - low) * self.per_decade) + 2
        return np.logspace(low, high, count)


class PathTable(NamedTuple):
    """A path at K rising strengths. The arrays are (K,)."""

    strengths: Array
    misfits: Array
    penalties: Array
    # None if the degrees of freedom are not known at every strength.
    gcv_scores: Array | None
    # The number of data, less one if an offset is fitted.
    data_count: int

    def columns(self) -> dict[str, Array]:
        """Return the table as `FredholmFit.path` holds it."""
        columns = {"strength": self.strengths, "misfit": self.misfits, "penalty": self.penalties}
        if self.gcv_scores is not None:
            columns["gcv"] = self.gcv_scores
        return {name: frozen(values) for name, values in columns.items()}


def tabulate(path: Path, strengths: Array, count: int) -> PathTable:
    """Return the path at these strengths, for a fit to `count` data."""
    points = [path.at(strength) for strength in strengths]
    misfits, penalties, freedoms = np.array(points).T
    scores = None
    if not np.isnan(freedoms).any():
        scores = gcv_score(misfits, freedoms, count)
    return PathTable(strengths, misfits, penalties, scores, count)


def gcv_score(misfit: Array, freedom: Array, count: int) -> Array:
    """Return the score of generalised cross-validation, count * misfit / (count - freedom)^2."""
    residual_freedom = count - freedom
    score = count * misfit / np.maximum(residual_freedom, _LEAST_RESIDUAL_FREEDOM) ** 2
    return np.where(residual_freedom > _LEAST_RESIDUAL_FREEDOM, score, np.inf)
