"""Adding sites to a large design one by one, by updates of rank one."""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ...search import ALL, State

if TYPE_CHECKING:
    from ._imse import _State

WORTH_UPDATING = 60  # From this many sites on, a new factorisation for each further one costs more than an update.
_RUN = 150  # Updates from one factorisation, which limits their rounding.
_SOUND = 1e-7  # The least share of a variance that a new site may have left, for its update to keep its digits.


class Growing(State):
    """A factorised design and the sites added since. It is changed in place, so an earlier state is gone.

    Site k takes c_k c_k' from the candidates' error covariance, and c_k h_k' + h_k c_k' from its products.
    """

    def __init__(self, base: "_State") -> None:
        super().__init__(base.criterion, base.indices)
        self.base, self.score, self.count, size = base, base.score, 0, base.criterion.size
        self.weights, self.variances = base.system.predict(ALL)
        self.norms = base._errors(ALL, self.weights, False)[0]
        self.c, self.h = np.empty((2, _RUN, size))

    def additions(self, columns: Array) -> Array:
        return (self.score - self.norms / self.variances)[columns]

    def moved(self, indices: Array) -> State:
        base, k, site = self.base, self.count, indices[-1:]
        system, size, slots = base.criterion._system, base.criterion.size, base.system.slots
        if (
            len(indices) != len(self.indices) + 1
            or k == _RUN
            or (variance := self.variances[site[0]]) < _SOUND * system.scale
        ):
            return base.moved(indices)
        c, h, weights = self.c[:k], self.h[:k], self.weights[:, site[0]]
        row, products = system.rows(site)[0], base.features.products(site)[0] - weights @ base.products
        covariances = row[:size] - row[slots] @ self.weights - c[:, site[0]] @ c
        products = products[:size] - products[slots] @ self.weights - c[:, site[0]] @ h - h[:, site[0]] @ c
        gain, self.c[k] = self.norms[site[0]] / variance, covariances / np.sqrt(variance)
        self.h[k] = products / np.sqrt(variance) - self.c[k] * (gain / 2)
        self.norms = self.norms - 2 * self.c[k] * self.h[k]
        self.variances = np.maximum(self.variances - self.c[k] ** 2, 1e-13 * system.scale)
        self.indices, self.score, self.count = indices, self.score - gain, k + 1
        return self
