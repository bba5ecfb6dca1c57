"""Adding sites to a large design one by one under the IMSE, by updates of rank one.

The notation is that of `_imse_state.py`: e_x holds the error covariances of candidate x with the target, and v(x) is
the error variance of a measurement at x. Let c (N,) be the candidates' error covariances with a new site s, over
sqrt(v(s)). It is the next column of their Cholesky factor. Measuring s turns e_x into e_x - c_x e_s / sqrt(v(s)). So

    the candidates' error covariance loses   c c',
    the matrix of the e_x . e_y loses        c h' + h c',   with h_x = e_x . e_s / sqrt(v(s)) - c_x gain / 2,

where gain = |e_s|^2 / v(s) is the fall of the IMSE. Only the diagonals of these matrices are kept up to date. The one
row that a new site needs is rebuilt from the last factorisation and all the c and h since, in O(N n).
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ...search import ALL, State
from ._bordered import JITTER

if TYPE_CHECKING:
    from ._imse_state import IMSEState

# After so many updates the design is factorised anew, which limits their rounding.
_MOST_UPDATES = 150

# The least share of a variance that a new site may have left, for its update to keep its digits.
_LEAST_VARIANCE_SHARE = 1e-7


class GrowingState(State):
    """A factorised design, `base`, and the sites added since. It is changed in place, so an earlier state is gone.

    `variances` and `error_squares` (N,) are the present v(x) and |e_x|^2. The first `update_count` rows of
    `covariance_updates` and `product_updates` are the vectors c and h. `base_weights` (n + p, N) are the kriging
    weights of the candidates under `base`.
    """

    def __init__(self, base: "IMSEState") -> None:
        super().__init__(base.criterion, base.indices)
        self.base = base
        self.score = base.score
        self.base_weights, self.variances = base.system.predict(ALL)
        self.error_squares = base.inner_products_from_q(ALL, self.base_weights).error_squares
        self.update_count = 0
        self.covariance_updates = np.empty((_MOST_UPDATES, base.criterion.size))
        self.product_updates = np.empty((_MOST_UPDATES, base.criterion.size))

    def additions(self, columns: Array) -> Array:
        scores = self.score - self.error_squares / self.variances
        return scores[columns]

    def moved(self, indices: Array) -> State:
        """This state with one more site at the end of `indices`, or a new factorisation if no update will do."""
        is_addition = len(indices) == len(self.indices) + 1
        if not is_addition or self.update_count == _MOST_UPDATES:
            return self.base.moved(indices)
        site = indices[-1]
        variance = self.variances[site]
        scale = self.base.criterion._bordered.scale
        if variance < _LEAST_VARIANCE_SHARE * scale:
            return self.base.moved(indices)

        gain = self.error_squares[site] / variance
        deviation = np.sqrt(variance)
        covariance_update = self._error_covariances(site) / deviation
        product_update = self._error_products(site) / deviation - covariance_update * (gain / 2)
        self.covariance_updates[self.update_count] = covariance_update
        self.product_updates[self.update_count] = product_update
        self.update_count += 1

        self.error_squares = self.error_squares - 2 * covariance_update * product_update
        self.variances = np.maximum(self.variances - covariance_update**2, JITTER * scale)
        self.score = self.score - gain
        self.indices = indices
        return self

    def _error_covariances(self, site: int) -> Array:
        """The present (N,) error covariances of the candidates with one of them."""
        criterion = self.base.criterion
        row = criterion._bordered.rows(np.array([site]))[0]
        if criterion._repeats:
            # No other measurement shares this one's noise, not even one at the same site.
            row[site] = criterion._bordered.variances[site]
        under_base = row[: criterion.size] - row[self.base.system.slots] @ self.base_weights

        c = self.covariance_updates[: self.update_count]
        return under_base - c[:, site] @ c

    def _error_products(self, site: int) -> Array:
        """The present (N,) inner products e_x . e_site."""
        base = self.base
        # This is F e_site. Taking the kriging weights from its other side too gives e_x . e_site.
        row = base.features.products(np.array([site]))[0] - self.base_weights[:, site] @ base.products
        under_base = row[: base.criterion.size] - row[base.system.slots] @ self.base_weights

        c = self.covariance_updates[: self.update_count]
        h = self.product_updates[: self.update_count]
        return under_base - c[:, site] @ h - h[:, site] @ c
