"""Generalised linear families: what one observation tells about its linear predictor.

A response has the mean mu(eta), where eta is the linear predictor and mu the inverse of the link. Its variance is
V(mu), times a dispersion that is applied elsewhere. The Fisher information for eta is then mu'(eta)^2 / V(mu).

Far in the tails, both mu' and V underflow. So all is worked out in logarithms, where the quotient is a difference.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._support.checks import Array

# The links of each family. The first is its default.
LINKS = {
    "gaussian": ("identity", "log", "inverse"),
    "binomial": ("logit", "probit", "cloglog", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity"),
}

# The exponential function overflows a little above this.
_LARGEST_EXPONENT = 700

# Below this predictor, 1 - exp(-exp(eta)) equals exp(eta) to thirteen digits.
_CLOGLOG_LOWER_TAIL = -30


class _MeanLogarithms(NamedTuple):
    """Logarithms of the mean and of what is derived from it, at each value of the predictor."""

    mean: Array  # log mu
    slope: Array  # log |mu'|
    complement: Array | None = None  # log (1 - mu), for the links of the binomial family


def sensitivities(family: str, link: str, eta: Array) -> tuple[Array, Array]:
    """|mu'| and |mu'| / sqrt(V) at each predictor. The second is not finite where the family cannot have that mean."""
    with np.errstate(all="ignore"):
        logarithms = _mean_logarithms(link, eta)
        log_variance = _log_variance(family, logarithms)
        slopes = np.exp(logarithms.slope)
        precisions = np.exp(logarithms.slope - log_variance / 2)
    return slopes, precisions


def _mean_logarithms(link: str, eta: Array) -> _MeanLogarithms:
    """The logarithms under one link, by formulas that do not underflow in the tails."""
    if link == "logit":  # mu = 1 / (1 + exp(-eta)), and mu' = mu (1 - mu).
        mean = special.log_expit(eta)
        complement = special.log_expit(-eta)
        return _MeanLogarithms(mean=mean, slope=mean + complement, complement=complement)

    if link == "probit":  # mu is the normal distribution function, and mu' its density.
        log_density = -(eta**2 + np.log(2 * np.pi)) / 2
        return _MeanLogarithms(mean=special.log_ndtr(eta), slope=log_density, complement=special.log_ndtr(-eta))

    if link == "cloglog":  # mu = 1 - exp(-rate), for the rate exp(eta).
        rate = np.exp(np.minimum(eta, _LARGEST_EXPONENT))
        mean = np.where(eta < _CLOGLOG_LOWER_TAIL, eta, np.log(-np.expm1(-rate)))
        return _MeanLogarithms(mean=mean, slope=eta - rate, complement=-rate)

    if link == "log":  # mu = exp(eta).
        return _MeanLogarithms(mean=eta, slope=eta, complement=np.log(-np.expm1(eta)))

    if link == "identity":  # mu = eta.
        return _MeanLogarithms(mean=np.log(eta), slope=np.zeros_like(eta), complement=np.log1p(-eta))

    if link == "inverse":  # mu = 1 / eta.
        return _MeanLogarithms(mean=-np.log(eta), slope=-2 * np.log(np.abs(eta)))

    # The link is "sqrt", so mu = eta^2.
    return _MeanLogarithms(mean=2 * np.log(eta), slope=np.log(2 * eta))


def _log_variance(family: str, logarithms: _MeanLogarithms) -> Array:
    """The logarithm of the family's variance function V."""
    if family == "binomial":  # V = mu (1 - mu).
        assert logarithms.complement is not None
        return logarithms.mean + logarithms.complement
    if family == "poisson":  # V = mu.
        return logarithms.mean
    if family == "gamma":  # V = mu^2.
        return 2 * logarithms.mean
    # The family is "gaussian", so V = 1.
    return np.zeros_like(logarithms.mean)
