"""Closed forms of a kernel's integrals, and those of sums and products that follow from them.

Under a measure mu, the potential of a kernel k is P(x) = integral of k(x, t) d mu(t), and its energy is the integral
of P under mu (Pronzato and Zhigljavsky 2020).
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .._support.checks import Array
from ..space import Normal, Uniform

if TYPE_CHECKING:
    from ._base import Kernel

PointFunction: TypeAlias = Callable[[Array], Array]
# What `Kernel.closed_potential` returns: the fields of `ClosedForms`, which a user's kernel gives as a plain tuple.
ClosedFormsTuple: TypeAlias = tuple[PointFunction, PointFunction, float]


class ClosedForms(NamedTuple):
    """A kernel's integrals under one measure."""

    potential: PointFunction  # From (n, d) points to (n,) potentials.
    gradient: PointFunction  # From (n, d) points to the (n, d) gradients of the potential.
    energy: float


def closed_forms_of(kernel: "Kernel", measure: Uniform | Normal) -> ClosedForms | None:
    """The kernel's `closed_potential`, with named fields."""
    forms = kernel.closed_potential(measure)
    if forms is None:
        return None
    return ClosedForms(*forms)


def scaled_sum(terms: Sequence[ClosedForms], factor: float = 1.0) -> ClosedForms:
    """The closed forms of factor * (k_1 + k_2 + ...). All three are linear in the kernel."""

    def potential(x: Array) -> Array:
        return factor * np.sum([term.potential(x) for term in terms], axis=0)

    def gradient(x: Array) -> Array:
        return factor * np.sum([term.gradient(x) for term in terms], axis=0)

    energy = factor * sum(term.energy for term in terms)
    return ClosedForms(potential, gradient, energy)


def product_over_axes(axes: Sequence[ClosedForms]) -> ClosedForms:
    """The closed forms of k_1(x_1, y_1) ... k_d(x_d, y_d) on a box, from those of each k_i on its own side.

    The uniform measure is a product over the axes too, so each integral is the product of d integrals on a line.
    """

    def axis_potentials(x: Array) -> Array:
        """The (d, n) factors of the potential."""
        return np.array([forms.potential(x[:, [axis]]) for axis, forms in enumerate(axes)])

    def potential(x: Array) -> Array:
        return axis_potentials(x).prod(axis=0)

    def gradient(x: Array) -> Array:
        factors = axis_potentials(x)
        columns = []
        for axis, forms in enumerate(axes):
            # The product rule, without dividing by a factor that may be zero.
            other_factors = np.delete(factors, axis, 0).prod(axis=0)
            slope = forms.gradient(x[:, [axis]])
            columns.append(slope * other_factors[:, None])
        return np.hstack(columns)

    energy = np.prod([forms.energy for forms in axes])
    return ClosedForms(potential, gradient, float(energy))
