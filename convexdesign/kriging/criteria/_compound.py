"""The compound criterion for a field's trend and covariance parameters (Bukina and Stehlik 2012)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_choice, as_indices, as_vector, frozen
from ..._support.linalg import triangle_of
from ...errors import InputError
from ...search import ExactCriterion, Traits
from ...space import as_points, first_named
from ..fields import (
    RandomField,
    SingularCovarianceError,
    as_basis,
    as_field,
    field_points,
    information_names,
    whitened_information,
)

FORMS = ("log", "power", "variance")


def as_alphas(alpha: ArrayLike) -> Array:
    alphas = as_vector(alpha, "alpha", broadcast=True)
    if not len(alphas) or alphas.min() < 0 or alphas.max() > 1:
        raise InputError(f"alpha is {alpha!r}; its values weigh the trend against the covariance, from 0 to 1.")
    return alphas


def d_alpha(field: RandomField, sites: Array, alphas: Array, form: str, parameters: Sequence[str]) -> Array | None:
    """D-alpha for each alpha, or None if an information matrix is singular."""
    basis = as_basis(field.trend, sites)
    if basis.rank(sites) < basis.size:
        return None
    try:
        trend, covariance = whitened_information(field, sites, parameters)
    except SingularCovarianceError:
        return None
    sign, on_covariance = np.linalg.slogdet(covariance)
    if sign <= 0:
        return None
    # QR keeps the digits that G' K^-1 G loses on large coordinates.
    on_trend = 2 * np.log(np.abs(triangle_of(trend).diagonal())).sum()
    if form == "variance":
        return -np.exp(-alphas * on_trend / max(basis.size, 1) - (1 - alphas) * on_covariance / len(covariance))
    logs = alphas * on_trend + (1 - alphas) * on_covariance
    return logs if form == "log" else np.exp(logs)


class Compound(ExactCriterion):
    """-sum_i weights[i] * D(alpha[i]), minus the integrated compound criterion of a design.

    With a and b the determinants of `RandomField.information` for the trend and for the covariance `parameters`,
    D(alpha) is a^alpha b^(1 - alpha) in the "power" `form`, and its logarithm in the "log" form. In the "variance"
    form it is -a^(-alpha / p) b^(-(1 - alpha) / q), for p and q parameters, so that the value is a mean of
    generalized variances. One `alpha` gives the plain D-alpha criterion; several, with `weights` h(alpha) d alpha
    (equal by default), integrate it. `existing` sites join every design. A value costs O(n^3).
    """

    points: Array

    def __init__(
        self,
        field: RandomField,
        candidates: ArrayLike,
        *,
        alpha: ArrayLike = 0.5,
        weights: ArrayLike | None = None,
        form: str = "log",
        parameters: Sequence[str] | None = None,
        existing: ArrayLike | None = None,
    ) -> None:
        self._field = field = as_field(field, first_named(candidates, existing))
        self.points = frozen(field_points(field, candidates, "candidates"))
        self.size, dim = self.points.shape
        self._existing = as_points(
            [] if existing is None else existing, "existing", dim=dim, empty=True, like=candidates
        )
        self._alphas, self._form = as_alphas(alpha), as_choice(form, "form", FORMS)
        count = len(self._alphas)
        self._weights = as_vector(1 / count if weights is None else weights, "weights", count, broadcast=True)
        self._parameters = information_names(field, parameters)
        self.traits = Traits(name=type(self).__name__, existing=self._existing)
        field.kernel.diagonal(self.points)  # Shows now whether the kernel fits these points.

    def value(self, indices: ArrayLike) -> float:
        sites = np.vstack([self._existing, self.points[as_indices(indices, "indices", self.size)]])
        values = d_alpha(self._field, sites, self._alphas, self._form, self._parameters) if len(sites) else None
        return np.inf if values is None else -float(self._weights @ values)
