"""The exact IMSE as a convex criterion of weights."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import as_count
from ..._support.linalg import DENSE_LIMIT, EPS, pivoted_cholesky
from ...criteria import Traits
from ...errors import InputError
from ...space import Measure
from ..bounds._virtual_noise import VirtualNoise, inverse_root, spare_noise
from ..fields import RandomField
from ._imse import IMSE

_FAINTEST = 1e-11  # A virtual noise below this share of the variance leaves too few digits.


class VirtualNoiseIMSE(VirtualNoise):
    """A convex function of weights that is the exact IMSE wherever each is 0 or 1 / n (Pazman, Hainy and Mueller 2022).

    A weight below 1 / n stands for the site with extra noise. Declare `w <= 1 / n` beside it: the optimum is then a
    lower bound for all designs of n sites, and `round_design` gives one. The other arguments are those of
    `exact.IMSE`. It is tight for rough or noisy fields, and loose for smooth ones on dense candidates. Costs O(N^3).

    >>> field = cd.RandomField(cd.kernels.Exponential(0.5))
    >>> x = np.linspace(0, 1, 5)
    >>> relaxed = cd.VirtualNoiseIMSE(field, x, 2)
    >>> round(relaxed.value([0, 0.5, 0, 0.5, 0]), 6), round(field.imse(x[[1, 3]], x), 6)
    (0.345272, 0.345272)
    """

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        n: int,
        *,
        target: Measure | ArrayLike | None = None,
        existing: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> None:
        exact, self.n = IMSE(field, candidates, target=target, existing=existing, noise=noise), as_count(n, "n")
        if (size := exact.size) > DENSE_LIMIT:
            raise InputError(f"There are {size} candidates, and VirtualNoiseIMSE takes {DENSE_LIMIT}. Thin them.")
        every, scale, self._points = np.arange(size), exact._system.scale, exact.points
        (covariance, trend), (products, total) = exact._sites(every), exact._products(every)
        # A candidate on an existing site tells nothing, like one that is independent of everything.
        idle = np.flatnonzero(
            (covariance.diagonal() < _FAINTEST * exact._system.magnitude) & (np.abs(trend) < 1e-6 * scale).all(axis=1)
        )
        covariance[idle, idle] = scale
        wide = exact._widened(covariance.copy(), trend)
        spare = None if wide is None or (root := inverse_root(wide[0])) is None else spare_noise(wide[0], root)
        if spare is None or spare.min() < _FAINTEST * scale:
            raise InputError(
                "The candidates' covariance is singular to rounding, so it has no noise to spare. Add a Nugget or "
                "noise to the field, or drop candidates that repeat or nearly coincide."
            )
        matrix = np.block([[covariance, trend], [trend.T, np.zeros((trend.shape[1],) * 2)]])
        features = pivoted_cholesky(products, EPS * products.diagonal().max())[0]
        super().__init__(matrix, spare, features, total, unit=self.n, floor=0.0)

    @property
    def traits(self) -> Traits:  # type: ignore[override]
        return replace(super().traits, points=self._points, planned_runs=(self.n,))

    def __repr__(self) -> str:
        return "VirtualNoiseIMSE"
