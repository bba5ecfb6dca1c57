"""Reading the numbers that a user's criterion returns."""

import reprlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array
from ..errors import InputError

if TYPE_CHECKING:
    from ._criterion import ExactCriterion


def as_value(returned: Any, name: str) -> float:
    """What a user's function `name` returned, as a float. An array of one real number counts as that number."""
    if isinstance(returned, float):
        return float(returned)

    with suppress(TypeError, ValueError, OverflowError):
        number = returned
        if np.ndim(number) > 0:
            # The reshape fails unless there is exactly one entry. `asanyarray` keeps a mask.
            number = np.asanyarray(number).reshape(())[()]
        if not _only_converts(number):
            return float(number)
    raise InputError(f"{name} returned {reprlib.repr(returned)}; return one real number, or inf for a useless design.")


def _only_converts(number: Any) -> bool:
    """Whether this is no real number, although `float` may take it: text, a complex number or a masked entry."""
    return isinstance(number, str | bytes) or np.iscomplexobj(number) or np.ma.is_masked(number)


def value_of(criterion: "ExactCriterion", indices: Array) -> float:
    """The value of a design, checked, since the criterion may be a user's."""
    name = criterion.traits.name
    value = as_value(criterion.value(indices), name)
    # Every comparison with NaN is false, so a search would pass over it without a word.
    if np.isnan(value):
        raise InputError(f"{name} is NaN for indices {indices.tolist()}; return inf for a useless design.")
    return value
