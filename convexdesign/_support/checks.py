"""Conversion of arguments, with errors that name the argument, the rule and a remedy."""

import operator
import os
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def as_array(value: Any, name: str) -> Array:
    """A finite float array. It may share memory with `value`."""
    if callable(value):
        raise InputError(f"{name} is {value!r}; give numbers, such as its values at the points.")
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value[-1:].isalpha() and "." in value):
        raise InputError(f"{name} is {value!r}; give numbers. Read a file first, as with pandas or geopandas.")
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex values")
        array = np.asarray(np.ma.filled(value.astype(float), np.nan) if np.ma.isMA(value) else value, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of real numbers ({error}). Pass the numeric columns only."
        ) from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        place = ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), where, strict=False))
        found = "NaN" if np.isnan(np.atleast_1d(array)[tuple(where)]) else "an infinite value"
        raise InputError(f"{name} holds {found} at {place}; every value must be finite. Drop or fill it.")
    return array


def as_vector(value: Any, name: str, size: int | None = None, *, broadcast: bool = False) -> Array:
    """A 1-D array of `size` values; with `broadcast`, one number stands for all."""
    array = as_array(value, name)
    if broadcast and array.ndim == 0:
        return np.full(1 if size is None else size, float(array))
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or (size is not None and len(array) != size):
        wanted = "a 1-D array" if size is None else f"a 1-D array of {size} values"
        raise InputError(f"{name} has shape {array.shape}; give {wanted}.")
    return array


def check_sign(array: Array, name: str, *, zero: bool) -> Array:
    """Refuse negative entries, and zeros too unless `zero`."""
    bad = np.flatnonzero(array < 0 if zero else array <= 0)
    if len(bad):
        place = f" at row {bad[0]}" if array.size > 1 else ""
        rule = "zero or positive" if zero else "positive"
        raise InputError(f"{name} is {array.flat[bad[0]]:g}{place}; it must be {rule}.")
    return array


def as_number(value: Any, name: str, *, zero: bool = False) -> float:
    """One positive number, or zero if `zero`."""
    array = as_array(value, name)
    if array.ndim != 0:
        raise InputError(f"{name} has shape {array.shape}; give one number.")
    return float(check_sign(array, name, zero=zero))


def as_count(value: Any, name: str, *, least: int = 1) -> int:
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    if count is None or count < least:
        raise InputError(f"{name} is {value!r}; it must be a whole number, {least} or more.")
    return count


def as_indices(value: Any, name: str, size: int | None) -> Array:
    """Row numbers below `size`, from a sequence or from a result that has `.indices`."""
    array = np.asarray(getattr(value, "indices", value))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a 1-D sequence of integer positions; got {array!r}.")
    outside = (array < 0) | (array >= (np.inf if size is None else size))
    if outside.any():
        last = "" if size is None else f" to {size - 1}"
        raise InputError(f"{name} holds {array[outside][0]}; positions run from 0{last}.")
    return array.astype(np.intp)


def as_choice(value: Any, name: str, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; choose one of {', '.join(map(repr, choices))}.")
    return value


def as_rng(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r}; give a seed of 0 or more, or a numpy Generator.") from None


def frozen(array: Any) -> Array:
    """A read-only copy."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


class Result:
    """Base of frozen dataclasses that own their arrays, also after a pickle round trip."""

    def __post_init__(self) -> None:
        self.__setstate__(dict(vars(self)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            object.__setattr__(self, name, frozen(value) if isinstance(value, np.ndarray) else value)
