"""Calling the optional members of a criterion, which it may lack."""

from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._support.checks import Array
from ..errors import InputError
from ._traits import has_slope

if TYPE_CHECKING:
    from ._base import Criterion

DenseOrSparse: TypeAlias = Array | sparse.sparray


class Squares(NamedTuple):
    """The quadratic |matrix @ w - data|^2 + constant."""

    matrix: DenseOrSparse
    data: Array
    constant: float = 0.0


def slope_at(criterion: "Criterion", weights: Array) -> Array | None:
    """A gradient or subgradient that the criterion's traits vouch for; None if there is none."""
    if not has_slope(criterion.traits):
        return None
    slope = criterion.gradient(weights)
    if slope is None:
        return None
    return np.asarray(slope, float)


def squares_of(criterion: "Criterion", size: int) -> Squares:
    """The least-squares form, on `size` weights, of a criterion that has the trait `quadratic`."""
    form = criterion.least_squares(size)
    if form is None:
        raise InputError(f"{criterion!r} has the trait quadratic, so its least_squares must return (R, b, c).")
    return Squares(*form)


def transfers(criterion: "Criterion", weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
    """The table of `Criterion.transfer_values`, one value at a time if the criterion has no formula for it."""
    table = criterion.transfer_values(weights, sources, targets, amounts)
    if table is None:
        return recomputed(criterion, weights, sources, targets, amounts)
    return table


def recomputed(criterion: "Criterion", weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
    """The table of values after moving amounts[i] from sources[i] to targets[j], by one call of `value` each."""
    table = np.empty((len(sources), len(targets)))
    for i, j in np.ndindex(table.shape):
        moved = weights.copy()
        moved[sources[i]] -= amounts[i]
        moved[targets[j]] += amounts[i]
        table[i, j] = criterion.value(moved)
    return table
