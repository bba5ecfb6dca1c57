"""From weights to whole numbers of runs."""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_count, check_sign
from .._support.linalg import smallest
from ..convex import Solution, as_weights, support_of
from ..errors import InputError


def apportion(weights: Solution | ArrayLike, n: int) -> Array:
    """Whole numbers that sum to n, for (N,) weights: efficient rounding (Pukelsheim and Rieder 1992).

    It maximises min_i counts[i] / (n weights[i]), which bounds the efficiency under every criterion. With
    fewer runs than support points, the heaviest points get one each. Costs O(s^2) for s support points.
    """
    shares = check_sign(as_weights(weights, "weights", None), "weights", zero=True)
    n = as_count(n, "n")
    if not shares.any():
        raise InputError("weights are all zero; give at least one a positive value.")
    support = support_of(shares)
    support = support[smallest(-shares[support], n)]
    kept = shares[support] / shares[support].sum()

    # Rounding up adds half a run for each point on average, so this total is near n.
    runs = np.ceil((n - len(support) / 2) * kept).astype(np.intp)
    while runs.sum() < n:
        runs[np.argmin(runs / kept)] += 1
    while runs.sum() > n:
        runs[np.argmax((runs - 1) / kept)] -= 1
    return np.bincount(support, runs, len(shares)).astype(np.intp)
