"""Catching parts of one problem that list the same candidates in different orders, as after sorting a table.

Parts may well describe their candidates by different points, such as places and covariates. So only the same points in
another order are taken for a mistake.
"""

import numpy as np

from .._support.checks import Array
from ..errors import InputError


def check_same_order(first_name: str, first: Array | None, second_name: str, second: Array | None) -> None:
    """Refuse two (N, d) lists of candidates if one is a reordering of the other."""
    if first is None or second is None or np.shape(first) != np.shape(second):
        return
    if _are_congruent(first, second) or not np.array_equal(_sorted_rows(first), _sorted_rows(second)):
        return
    raise InputError(
        f"{first_name} and {second_name} list the same candidates in another order. Build both from the same array."
    )


def _are_congruent(first: Array, second: Array) -> bool:
    """Whether one list may be a mirror image of the other. Exchanging the axes of a grid reorders its points too."""
    return bool(np.allclose(_step_lengths(first), _step_lengths(second), rtol=1e-9, atol=0))


def _step_lengths(points: Array) -> Array:
    return np.linalg.norm(np.diff(_as_rows(points), axis=0), axis=1)


def _sorted_rows(points: Array) -> Array:
    rows = _as_rows(points)
    return rows[np.lexsort(rows.T)]


def _as_rows(points: Array) -> Array:
    return np.reshape(np.asarray(points, float), (len(points), -1))
