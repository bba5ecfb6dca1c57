"""Weights on a target whose mean variance is a good lower bound on its largest variance.

No maximum is below a weighted mean, so any weights give a valid bound, and these need not be optimal. They come from
a game. The weights move towards the target points with the largest errors, and the shares of the sites move towards
those that lower the weighted mean most. A share s of a site is the site with extra noise D (1 / s - 1), as in
`VirtualNoise`.
"""

import numpy as np

from ..._support.checks import Array
from ._cholesky import inverse_root
from ._spare_noise import spare_noise

# Each round solves one system over all the candidates.
_GAME_ROUNDS = 20

# A weight falls by at most this factor in a round, so that it stays positive and can recover.
_LEAST_WEIGHT_FACTOR = 1e-3

# The extra noise of a site divides by its share.
_LEAST_SHARE = 1e-9


def least_favourable(covariance: Array, cross_covariance: Array, variances: Array, count: int) -> Array:
    """(M,) weights that sum to 1 and keep the relaxed mean variance of `count` sites high.

    `covariance` (N, N) is that of the candidates, `cross_covariance` (N, M) theirs with the target points, and
    `variances` (M,) are those of the target points. If the candidates have no noise to spare, the weights are equal.
    """
    weights = np.full(len(variances), 1 / len(variances))
    root = inverse_root(covariance)
    if root is None:
        return weights
    noise = spare_noise(covariance, root)
    if noise is None:
        return weights

    shares = np.full(len(covariance), count / len(covariance))
    mean_weights = weights
    for _ in range(_GAME_ROUNDS):
        virtual_noise = noise * (1 / shares - 1)
        kriging_weights = np.linalg.solve(covariance + np.diag(virtual_noise), cross_covariance)
        errors = variances - np.vecdot(kriging_weights.T, cross_covariance.T)
        # With the kriging weights held, a site adds noise_cost / share to the mean variance, and a constant.
        noise_costs = noise * (kriging_weights**2 @ weights)
        if not (errors.max() > 0 and noise_costs.max() > 0):
            break

        weights = weights * np.maximum(errors / errors.max(), _LEAST_WEIGHT_FACTOR)
        weights /= weights.sum()

        # For a given sum of the shares, the sum of cost / share is least with shares in proportion to sqrt(cost).
        roots = np.sqrt(noise_costs)
        shares = np.clip(count * roots / roots.sum(), _LEAST_SHARE, 1)

        # The two sides chase each other, so the result is a moving average of the rounds.
        mean_weights = 0.8 * mean_weights + 0.2 * weights
    return mean_weights
