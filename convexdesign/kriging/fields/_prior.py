"""A trend with a Gaussian prior, as part of the kernel.

If the coefficients of the trend functions g have the mean zero and the covariance A, the field has a known mean of
zero and the covariance k(x, y) + g(x)' A g(y).
"""

import copy
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_array, frozen
from ...criteria import as_semidefinite
from ...errors import InputError
from ...kernels import Kernel, LowRankUpdate
from ._trend import TrendSpec, regressors

# A kriging variance below this share of the trend's prior variance is under a hundred times its own rounding.
_LOST_SHARE_OF_PRIOR = 1e-12

# A prior variance of this many times the kernel's leaves the kernel too few digits.
_VAGUEST_PRIOR = 1e8


class Augmented(LowRankUpdate):
    """k(x, y) + g(x)' A g(y). The `covariance` A is one variance, one for each trend function, or a matrix."""

    def __init__(self, kernel: Kernel, trend: TrendSpec, covariance: ArrayLike) -> None:
        super().__init__(kernel)
        self._trend = trend
        self._given_covariance = frozen(as_array(covariance, "trend_covariance"))
        # The number of trend functions shows only at the first points. Until then, A is checked at its own size.
        given_size = len(np.atleast_1d(self._given_covariance))
        self._covariance = as_semidefinite(self._given_covariance, "trend_covariance", given_size)

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        """The kernel k, and the two sides -G A and G of the term that is subtracted from it."""
        values = regressors(self._trend, x)
        covariance = self._covariance
        if values.shape[1] != len(covariance):
            # One variance now serves all the functions. Any other size is refused.
            covariance = as_semidefinite(self._given_covariance, "trend_covariance", values.shape[1])
        return self.kernel, -values @ covariance, values

    @property
    def parameters(self) -> dict[str, float]:
        """Those of k. The prior is not fitted."""
        return self.kernel.parameters

    def with_parameters(self, values: Mapping[str, float]) -> Kernel:
        clone = copy.copy(self)
        clone.kernel = self.kernel.with_parameters(values)
        return clone

    def __repr__(self) -> str:
        trend_name = getattr(self._trend, "__name__", self._trend)
        return f"{self.kernel!r} + a prior on the trend {trend_name!r}"


class Prior(Augmented):
    """`Augmented` as a field's own kernel. Kriging cancels most of the prior again, so a very vague one is refused."""

    def __init__(self, kernel: Kernel, trend: TrendSpec, covariance: ArrayLike) -> None:
        super().__init__(kernel, trend, covariance)
        # A fit passes through far smaller variances, so the prior is compared with the kernel as it was declared.
        self._declared_kernel = kernel

    def split_low_rank(self, x: Array) -> tuple[Kernel, Array, Array]:
        kernel, left, right = super().split_low_rank(x)
        if not len(x):
            return kernel, left, right

        trend_variances = -np.vecdot(left, right)
        largest = trend_variances.max()
        limit = _VAGUEST_PRIOR * self._declared_kernel.diagonal(x).max()
        # Where the kernel has no variance, none can be lost.
        if 0 < limit < largest:
            raise InputError(
                f"trend_covariance gives the trend a variance of {largest:.3g} here, beside which the kernel's is lost "
                "to rounding. Drop it, which leaves the trend unknown, or centre and scale the trend's functions."
            )
        return kernel, left, right


def prior_rounding(kernel: Kernel, points: Array) -> float:
    """The size below which a prior on the trend leaves a kriging variance at these points under two digits."""
    if not isinstance(kernel, Prior):
        return 0.0
    trend_variances = kernel.diagonal(points) - kernel.kernel.diagonal(points)
    return _LOST_SHARE_OF_PRIOR * float(trend_variances.max())
