"""Regularisation by spectral cut-off: components are kept whole, or dropped."""

import numpy as np

from .._support.checks import Array
from ._paths import LinearPath
from ._strength import at_the_end

_TIE = 1e-9  # Singular values closer than this, relatively, go together.


class CutPath(LinearPath):
    """A strength keeps the components whose squared singular value exceeds it."""

    def strengths(self) -> Array:
        """One for each possible cut, rising."""
        values = np.sort(self.singular_values)
        between = (values[1:] * values[:-1])[values[1:] > values[:-1] * (1 + _TIE)]
        return np.r_[values[:1] ** 2 / 2, between, 2 * values[-1:] ** 2] if len(values) else np.zeros(1)

    def _kept(self, strength: float) -> Array:
        return self.cosines**2 > strength * self.sines**2

    def at(self, strength: float) -> tuple[float, float, float]:
        kept = self._kept(strength)
        penalty = ((self.sines * self.coefficients / self.cosines)[kept] ** 2).sum() + self.least
        return float((self.coefficients[~kept] ** 2).sum()) + self.outside, float(penalty), float(kept.sum())

    def shift(self, strength: float) -> Array:
        """What to add to the data for the penalised fit of this strength to be the cut one."""
        factors = np.where(self._kept(strength), strength * (self.sines / self.cosines) ** 2, -1.0)
        return self.left @ (factors * self.coefficients)


def choose_cut(rule: str, table: dict[str, Array], count: int) -> float:
    strengths, misfits, first = table["strength"], table["misfit"], 0
    if rule == "discrepancy":
        best = max(int(np.searchsorted(misfits, count, side="right")) - 1, 0)
    elif rule == "gcv" or len(strengths) < 4:
        best, first = int(np.argmin(table["gcv"])), int(np.argmax(np.isfinite(table["gcv"])))
    else:
        best = _corner(misfits, table["penalty"])
    return float(strengths[best]) if first < best < len(strengths) - 1 else at_the_end(rule, strengths, best)


def _corner(misfits: Array, sizes: Array) -> int:
    """A cut path is jagged, so its corner is where its convex hull turns most."""
    usable = np.flatnonzero((misfits > _TIE**2 * misfits.max()) & (sizes > _TIE**2 * np.median(sizes)))
    curve, hull = np.log([misfits[usable], sizes[usable]]).T, list[int]()
    for i, point in enumerate(curve):
        while len(hull) > 1 and np.linalg.det([curve[hull[-1]] - curve[hull[-2]], point - curve[hull[-1]]]) <= 0:
            hull.pop()
        hull.append(i)
    if len(hull) < 3:
        return 0
    steps = np.diff(curve[hull], axis=0)
    return int(usable[hull[int(np.diff(np.arctan2(steps[:, 1], steps[:, 0])).argmax()) + 1]])
