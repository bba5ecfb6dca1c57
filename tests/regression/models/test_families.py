"""Each family and link, against the definition of its Fisher information."""

import numpy as np
import pytest
from scipy import special

from convexdesign.regression.models._families import LINKS, sensitivities

MEANS = {
    "identity": np.positive,
    "log": np.exp,
    "inverse": np.reciprocal,
    "sqrt": np.square,
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
}
VARIANCES = {
    "gaussian": np.ones_like,
    "binomial": lambda mean: mean * (1 - mean),
    "poisson": np.positive,
    "gamma": np.square,
}


@pytest.mark.parametrize("family", LINKS)
def test_slopes_and_precisions_follow_from_the_mean_and_the_variance(family):
    for link in LINKS[family]:
        eta = np.array([0.1, 0.4, 0.9])
        if link == "log":
            eta = -eta  # A binomial mean must stay below 1.
        mean = MEANS[link]
        expected_slopes = np.abs(mean(eta + 1e-6) - mean(eta - 1e-6)) / 2e-6
        slopes, precisions = sensitivities(family, link, eta)
        assert slopes == pytest.approx(expected_slopes)
        assert precisions == pytest.approx(expected_slopes / np.sqrt(VARIANCES[family](mean(eta))))


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_the_tails_do_not_underflow(link):
    """Far below zero, the mean and its slope are both exp(eta)."""
    _, precisions = sensitivities("binomial", link, np.array([-40.0, -1000.0, 2000.0]))
    assert np.log(precisions[:2]) == pytest.approx([-20, -500])
    assert precisions[2] == 0
