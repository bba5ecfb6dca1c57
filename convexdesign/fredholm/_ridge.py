"""A non-negative ridge fit along its strengths, by Newton's method in the dual (Butler, Reeds and Dawson 1981)."""

import numpy as np

from .._support.checks import Array
from .._support.linalg import forward, triangle_of
from ..criteria import Squares

_STRIDE = 4  # The largest ratio of strengths across which one solution starts the next.
_STEPS = 100
_RANK = 1e-13


class NonnegativeRidge:
    """Minimises |A x - b|^2 + t |x|^2 over x >= 0. Then x = max(A' c, 0), where c solves a smooth problem."""

    def __init__(self, misfit: Squares) -> None:
        left, sizes, right = np.linalg.svd(misfit.matrix, full_matrices=False)
        kept = sizes > _RANK * sizes[0]
        self.rows, self.data = right[kept].T * sizes[kept], left[:, kept].T @ misfit.data
        self.outside = float(((misfit.data - left[:, kept] @ self.data) ** 2).sum()) + misfit.constant
        self.known = {sizes[0] ** 2: self.data / sizes[0] ** 2}

    def at(self, strength: float) -> tuple[float, float, float] | None:
        """The misfit, |x|^2 and the degrees of freedom; None if the method does not settle."""
        start = min(self.known, key=lambda known: abs(np.log(known / strength)))
        dual, found = self.known[start], None
        for one in np.geomspace(start, strength, int(abs(np.log(strength / start)) / np.log(_STRIDE)) + 2)[1:]:
            if (found := self._solved(one, dual)) is None:
                return None
            self.known[one] = dual = found[0]
        x, freedom = np.maximum(self.rows @ dual, 0), 0.0 if found is None else found[1]
        return float(strength**2 * dual @ dual) + self.outside, float(x @ x), freedom

    def _solved(self, strength: float, dual: Array) -> tuple[Array, float] | None:
        unit = np.eye(len(dual))
        for _ in range(_STEPS):
            active = (pulls := self.rows @ dual) > 0
            root = forward(triangle_of(np.vstack([self.rows[active], np.sqrt(strength) * unit])).T, unit)
            step = root.T @ (root @ self.data) - dual
            if np.array_equal(pulls + (change := self.rows @ step) > 0, active):
                return dual + step, len(dual) - strength * float((root**2).sum())
            # The slope along the step is piecewise linear and rises, so Newton's method and bisection find its zero.
            low, high, length = 0.0, 1.0, 1.0
            for _ in range(40):
                x = np.maximum(pulls + length * change, 0)
                slope = x @ change + (strength * (dual + length * step) - self.data) @ step
                low, high = (length, high) if slope < 0 else (low, length)
                guess = length - slope / (change[x > 0] @ change[x > 0] + strength * step @ step)
                if low == 1 or abs(guess - length) <= 1e-3 * length:
                    break
                length = guess if low < guess < high else (low + high) / 2
            dual = dual + length * step
        return None
