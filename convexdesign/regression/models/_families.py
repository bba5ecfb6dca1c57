"""Generalised linear families: what one observation tells about its linear predictor."""

import numpy as np
from scipy import special

from ..._support.checks import Array

# The first link of each is its default.
LINKS = {
    "gaussian": ("identity", "log", "inverse"),
    "binomial": ("logit", "probit", "cloglog", "log", "identity"),
    "poisson": ("log", "identity", "sqrt"),
    "gamma": ("inverse", "log", "identity"),
}


def _logarithms(link: str, eta: Array) -> tuple[Array, Array, Array]:
    """Of the mean, of one minus the mean, and of the size of its slope, without underflow in the tails."""
    if link == "logit":
        return (up := special.log_expit(eta)), (down := special.log_expit(-eta)), up + down
    if link == "probit":
        return special.log_ndtr(eta), special.log_ndtr(-eta), -(eta**2 + np.log(2 * np.pi)) / 2
    if link == "cloglog":
        rate = np.exp(np.minimum(eta, 700))
        return np.where(eta < -30, eta, np.log(-np.expm1(-rate))), -rate, eta - rate
    if link == "log":
        return eta, np.log(-np.expm1(eta)), eta
    if link == "identity":
        return np.log(eta), np.log1p(-eta), np.zeros_like(eta)
    if link == "inverse":
        return -np.log(eta), eta, -2 * np.log(np.abs(eta))
    return 2 * np.log(eta), eta, np.log(2 * eta)


def sensitivities(family: str, link: str, eta: Array) -> tuple[Array, Array]:
    """The size of the mean's slope, and that over the standard deviation; not finite where the mean is impossible."""
    with np.errstate(all="ignore"):
        mean, rest, slope = _logarithms(link, eta)
        variance = {"gaussian": np.zeros_like(eta), "binomial": mean + rest, "poisson": mean, "gamma": 2 * mean}[family]
        return np.exp(slope), np.exp(slope - variance / 2)
