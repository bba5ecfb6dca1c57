"""Regularisation by spectral cut-off, also called the truncated generalised SVD.

The symbols are those of `_linear_path.py`. Each filter factor is 1 or 0: a component of the data is kept whole if its
squared singular value (c_i / s_i)^2 exceeds the strength t, and is dropped otherwise.
"""

import numpy as np

from .._support.checks import Array
from ._linear_path import LinearPath
from ._path import PathPoint

# Singular values that agree to this share are one repeated value. Their directions are arbitrary, so no cut parts them.
_TIED_SINGULAR_VALUES = 1e-9


class CutPath(LinearPath):
    """The path on which a strength keeps the components whose squared singular value exceeds it."""

    def strengths(self) -> Array:
        """Return one strength for each possible cut, rising: from keeping every component to keeping none."""
        values = np.sort(self.singular_values)
        if len(values) == 0:
            return np.zeros(1)
        smaller = values[:-1]
        larger = values[1:]
        distinct = larger > smaller * (1 + _TIED_SINGULAR_VALUES)
        # The product of two neighbours is the geometric mean of their squares.
        between = (larger * smaller)[distinct]
        below_all = values[:1] ** 2 / 2
        above_all = 2 * values[-1:] ** 2
        return np.r_[below_all, between, above_all]

    def _kept(self, strength: float) -> Array:
        """Return a mask of the components that this strength keeps."""
        return self.cosines**2 > strength * self.sines**2

    def at(self, strength: float) -> PathPoint:
        """Return the misfit, the penalty and the degrees of freedom of the cut fit."""
        kept = self._kept(strength)
        misfit = float((self.coefficients[~kept] ** 2).sum()) + self.least_misfit
        # To fit a component whole takes the amplitude beta_i / c_i.
        penalty_roots = self.sines * self.coefficients / self.cosines
        penalty = (penalty_roots[kept] ** 2).sum() + self.least_penalty
        return PathPoint(misfit, float(penalty), float(kept.sum()))

    def data_shift(self, strength: float) -> Array:
        """Return what to add to the (q,) data so that the penalised fit of this strength is the cut one.

        The cut fit can then be found and certified by any solver. A dropped component is removed from the data. A kept
        one is raised by the share t s^2 / c^2, which its filter factor c^2 / (c^2 + t s^2) takes away again.
        """
        raised_by = strength * (self.sines / self.cosines) ** 2
        shares = np.where(self._kept(strength), raised_by, -1.0)
        return self.left @ (shares * self.coefficients)
