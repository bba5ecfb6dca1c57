"""Bayesian quadrature (Pronzato and Zhigljavsky 2020, section 2.2 and appendix B)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Result
from ..kernels import Potential, kernel_sum, stand_in
from ..measures import Measure, Target, Uniform, as_target
from ._field import RandomField, as_field, field_points
from ._trend import regressors


@dataclass(frozen=True, eq=False)
class Quadrature(Result):
    """A rule: `estimate` = `weights` @ values, with posterior `variance`.

    For one integral, `weights` is (n,) and the others are numbers. For q, they are (q, n), (q,) and the
    (q, q) covariance. `estimate` is None without values. `exact` is False if a quasi-Monte Carlo sample
    stood in for the target.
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

    With a known mean the weights are K^-1 p and the variance is E - p' K^-1 p, for the potentials p and
    energy E of the target; a trend is integrated exactly. `functions` maps (n, d) points to (n, q)
    values r(x), for the q integrals of r(x) Y(x). Costs O(n^3), plus the `kernels.Potential`.
    """
    points = field_points(as_field(field), nodes, "nodes")
    target = as_target(target, "target", dim=points.shape[1], like=nodes)
    errors, potential = field._errors(points, points), Potential(field.kernel, target)
    if functions is None and not callable(field.trend):
        exact, rule = potential.exact, _moment_rule(target) if potential.exact else stand_in(target)
        covariances, prior = potential(points)[None], np.array([[potential.energy]])
        trend = rule.weights[None] @ errors.basis(rule.points)
    else:
        exact, rule = isinstance(target, Measure), stand_in(target)
        loads = rule.weights[:, None] * regressors(functions or "constant", rule.points)
        covariances = kernel_sum(field.kernel, points, rule.points, loads).T
        prior = loads.T @ kernel_sum(field.kernel, rule.points, rule.points, loads)
        trend = loads.T @ errors.basis(rule.points)
    weights = errors.functional_weights(covariances, trend)
    left, right = errors.functional_sides(covariances, trend)
    # Rounding can leave a tiny negative eigenvalue when the nodes explain nearly everything.
    sizes, axes = np.linalg.eigh(prior - left @ right.T)
    variance = (axes * np.maximum(sizes, 0)) @ axes.T
    estimate = None if values is None else weights @ field._consistent(points, values)
    if functions is not None:
        return Quadrature(weights, estimate, variance, exact)
    return Quadrature(weights[0], None if estimate is None else float(estimate[0]), float(variance[0, 0]), exact)


def _moment_rule(target: Target) -> Measure:
    """2 d points with the target's mean and covariance: they integrate quadratics exactly."""
    if isinstance(target, Measure):
        return target
    if isinstance(target, Uniform):
        mean, root = (target.lower + target.upper) / 2, np.diag(target.upper - target.lower) / np.sqrt(12)
    else:
        mean, root = target.mean, np.linalg.cholesky(target.covariance)
    return Measure(mean + np.sqrt(target.dim) * np.vstack([root.T, -root.T]))
