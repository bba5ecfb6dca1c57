"""Bayesian quadrature (Pronzato and Zhigljavsky 2020, section 2.2 and appendix B)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Result
from ..._support.linalg import blocks
from ...kernels import Potential, kernel_sum, stand_in
from ...space import Measure, Target, Uniform, as_target, first_named
from ._data import as_data
from ._field import RandomField, as_field, field_points
from ._trend import FUNCTIONS, regressors

# The signs of a Sobol' sample's quarters, each an even sample by itself, in three contrasts.
_CONTRASTS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
_CAUTION = 4  # The sample's error is only estimated, so twice its deviation is counted.


@dataclass(frozen=True, eq=False)
class Quadrature(Result):
    """A rule: `estimate` = `weights` @ values, with posterior `variance`.

    For one integral, `weights` is (n,) and the others are numbers. For q, they are (q, n), (q,) and the
    (q, q) covariance. `estimate` is None without values. `exact` is False if a quasi-Monte Carlo sample
    stood in for the target; `variance` then includes an estimate of that sample's error.
    """

    weights: Array
    estimate: float | Array | None
    variance: float | Array
    exact: bool

    def __repr__(self) -> str:
        kind = "" if self.exact else ", quasi-Monte Carlo target"
        return f"Quadrature({self.weights.shape[-1]} nodes, estimate {self.estimate}, variance {self.variance}{kind})"


def bayesian_quadrature(
    field: RandomField,
    target: Target | ArrayLike,
    nodes: ArrayLike,
    values: ArrayLike | None = None,
    *,
    functions: Callable[[Array], ArrayLike] | None = None,
) -> Quadrature:
    """The posterior of the integral of the field under `target`, from (n,) values at (n, d) nodes.

    With a known mean the weights are K^-1 p and the variance is E - p' K^-1 p, for the potentials p and energy E of
    the target; a trend is integrated exactly. `functions` maps (n, d) points to (n, q) values r(x), for the q
    integrals of r(x) Y(x). A `Measure` keeps its mass. Costs O(n^3), plus the `kernels.Potential`.

    >>> field, x = cd.RandomField(cd.kernels.Matern(2.5)), np.linspace(0, 1, 6)
    >>> rule = cd.bayesian_quadrature(field, cd.Uniform(0, 1), x, np.exp(x))
    >>> round(rule.estimate, 4), round(rule.variance**0.5, 4)  # The integral is e - 1.
    (1.7196, 0.0016)
    """
    field = as_field(field, first_named(nodes, target))
    points = field_points(field, nodes, "nodes")
    target = as_target(target, "target", dim=points.shape[1], like=nodes)
    errors, potential = field._errors(points, points), Potential(field.kernel, target)
    data = None if values is None else as_data(field, points, values, errors)
    polynomial, exact = functions is None and not callable(field.trend), isinstance(target, Measure)
    if polynomial and potential.exact and not exact:
        exact, count, covariances, prior = True, 1, potential(points)[None], np.array([[potential.energy]])
        trend = np.zeros((1, errors.basis.size))
    else:
        rule = stand_in(target)
        loads = rule.weights[:, None] * regressors(functions or "constant", rule.points, FUNCTIONS)
        count = loads.shape[1]
        if not exact:  # The quarters of a sample differ by at least as much as the whole does from the target.
            signs = np.repeat(_CONTRASTS, len(rule) // len(_CONTRASTS), axis=0)
            loads = np.hstack([loads, *(sign[:, None] * loads for sign in signs.T)])
        covariances, trend = errors.functional_covariances(rule.points, loads), loads.T @ errors.basis(rule.points)
        prior = loads.T @ kernel_sum(field.kernel, rule.points, rule.points, loads)
    if polynomial:
        moments = _moment_rule(target)
        trend[0], trend[1:] = moments.weights @ errors.basis(moments.points), 0
    weights = errors.functional_weights(covariances, trend)
    left, right = errors.functional_sides(covariances[:count], trend[:count])
    variance = _semidefinite(prior[:count, :count] - left @ right.T)
    if not exact:
        if data is not None and not polynomial:  # The sample also misses some of the trend, which has no prior.
            prior = prior + np.outer(weights @ data, weights @ data)
        own = [prior[part, part] for part in blocks(len(prior), count)][1:]
        variance += _CAUTION * _semidefinite(np.mean(own, axis=0))
    weights = weights[:count]
    estimate = None if data is None else weights @ data
    if functions is not None:
        return Quadrature(weights, estimate, variance, exact)
    return Quadrature(weights[0], None if estimate is None else float(estimate[0]), float(variance[0, 0]), exact)


def _semidefinite(matrix: Array) -> Array:
    """Rounding can leave a tiny negative eigenvalue when the nodes explain nearly everything."""
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 0)) @ axes.T


def _moment_rule(target: Target) -> Measure:
    """2 d points with the target's mean and covariance: they integrate quadratics exactly."""
    if isinstance(target, Measure):
        return target
    if isinstance(target, Uniform):
        mean, root = (target.lower + target.upper) / 2, np.diag(target.upper - target.lower) / np.sqrt(12)
    else:
        mean, root = target.mean, np.linalg.cholesky(target.covariance)
    return Measure(mean + np.sqrt(target.dim) * np.vstack([root.T, -root.T]))
