"""How far a tangent can fall over the feasible set, which turns a gradient into a lower bound.

A convex function f lies above its tangent, so min f >= f(v) - max over feasible u of g' (v - u), where g is its
gradient at v. That maximum is called the *fall* here; it is also known as the Frank-Wolfe gap. For a variable without
a bound, the fall is infinite unless its slope is exactly zero, which no computed slope is. Such a residual slope is
therefore *charged* as if the variable could move only a limited way, and the bound is given up unless the charge is
negligible.
"""

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ._polytope import Polytope

# An unbounded weight is charged for a move of this many times the size of the whole solution.
_CHARGED_MOVE = 100

# A charge above this share of the objective's scale is more than rounding, so the slope proves nothing.
_NEGLIGIBLE_CHARGE = 1e-6

# A smaller multiplier may be what an interior-point method leaves on a row with slack.
_BINDING_MULTIPLIER = 1e-6

# A slope above this share of the terms that it is the sum of is no error of a solver's last digits.
_UNBALANCED_SHARE = 0.1


def fall(polytope: Polytope, slope: Array, v: Array, scale: float, charge: float = 0.0) -> float:
    """Return the most that slope' v can fall within the polytope's bounds and knapsack, with all charges.

    `charge` is what the caller has already charged for further variables, and `scale` is the size of the objective.
    """
    lowest = polytope.cheapest(slope)
    bounded = np.isfinite(lowest)
    residual_slope = np.abs(slope[~bounded]).max(initial=0)
    solution_size = max(np.abs(v).sum(), 1.0)
    charge += _CHARGED_MOVE * residual_slope * solution_size
    if charge > _NEGLIGIBLE_CHARGE * scale:
        return np.inf

    # The unbounded weights have been paid for, so they stay where they are.
    lowest = np.where(bounded, lowest, v)
    return float(slope @ (v - lowest) + charge)


def has_unbalanced_column(matrix: sparse.sparray, linear: int, multipliers: Array, slope: Array) -> bool:
    """Whether a binding linear row acts on some variable, and no other row or cost cancels it.

    A bound charges a variable's small slope as if its best value were near its present one. That is wrong if the slope
    is small only because its coefficients are, for then the variable gains as much by moving far.

    `matrix` is (m, k), with a column for each variable, and its first `linear` rows are linear. The (m,) `multipliers`
    and the Lagrangian's (k,) `slope` are for an objective of order 1.
    """
    sizes = np.abs(multipliers)
    is_linear = np.arange(len(sizes)) < linear
    binding = (sizes > _BINDING_MULTIPLIER) & is_linear
    coefficients = abs(matrix).T
    in_binding_row = coefficients @ binding > 0
    # At a true optimum, the terms of each slope cancel.
    terms = coefficients @ sizes
    unbalanced = np.abs(slope) > _UNBALANCED_SHARE * terms
    return bool((in_binding_row & unbalanced).any())
