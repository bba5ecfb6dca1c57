"""Results as named fields that JSON keeps exactly, and the differences between two sets of them."""

import dataclasses
import inspect
import re
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

Field = bool | int | float | str | list | None
Fields = dict[str, Field]

# Addresses, and the serial numbers in CVXPY's names, depend on what ran before.
INCIDENTAL = re.compile(r"(?<= at 0x)[0-9a-f]+|(?<=\bvar)\d+|(?<=\bparam)\d+")
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
# Characters that are shown of a field.
SHOWN = 70


def flatten(name: str, value: object) -> Iterator[tuple[str, Field]]:
    """Every number and text in a result, under a name such as `design.indices`."""
    if isinstance(value, np.generic):
        value = value.item()
    if sparse.issparse(value):
        value = value.toarray()

    if value is None or isinstance(value, bool | int | float):
        yield name, value
    elif isinstance(value, str):
        yield name, INCIDENTAL.sub("", value)
    elif isinstance(value, Exception):
        yield from flatten(name, f"{type(value).__name__}: {value}")
    elif isinstance(value, np.ndarray):
        yield from flatten_array(name, value)
    elif isinstance(value, pd.DataFrame):
        yield from flatten(f"{name}.columns", repr(list(value.columns)))
        yield from flatten(f"{name}.index", value.index.to_numpy())
        for column in value.columns:
            yield from flatten(f"{name}.{column}", value[column].to_numpy())
    elif isinstance(value, Mapping):
        yield f"{name}.length", len(value)
        for key, item in value.items():
            yield from flatten(f"{name}.{key}", item)
    elif isinstance(value, list | tuple):
        yield f"{name}.length", len(value)
        for position, item in enumerate(value):
            yield from flatten(f"{name}[{position}]", item)
    else:
        yield from flatten_object(name, value)


def flatten_array(name: str, array: np.ndarray) -> Iterator[tuple[str, Field]]:
    yield f"{name}.layout", f"{array.dtype} {array.shape}"
    if array.dtype.names:
        for column in array.dtype.names:
            yield from flatten(f"{name}.{column}", array[column])
    elif array.dtype.kind in "biuf":
        yield name, array.ravel().tolist()
    else:
        yield name, repr(array.ravel().tolist())


def flatten_object(name: str, value: object) -> Iterator[tuple[str, Field]]:
    """The public fields of a result, and then how it prints."""
    if dataclasses.is_dataclass(value):
        members = {field.name for field in dataclasses.fields(value)}
        for member, attribute in inspect.getmembers(type(value)):
            if isinstance(attribute, property | cached_property):
                members.add(member)
        for member in sorted(members):
            if not member.startswith("_"):
                yield from flatten(f"{name}.{member}", getattr(value, member))
    if type(value).__repr__ is object.__repr__:
        # The default names the class's module, which may be private.
        yield f"{name}.type", type(value).__name__
    else:
        yield from flatten(f"{name}.repr", repr(value))


def relative_difference(before: Field, after: Field) -> float:
    """The largest difference as a share of the largest number; infinite where no tolerance should excuse it."""
    if repr(before) == repr(after):  # Unlike ==, this takes NaN for itself, and tells 1 from 1.0 and True.
        return 0.0
    if type(before) is not type(after):
        return np.inf
    if isinstance(before, str):
        if NUMBER.split(before) != NUMBER.split(after):
            return np.inf
        pairs = zip(NUMBER.findall(before), NUMBER.findall(after), strict=True)
        largest = max(relative_difference(float(old), float(new)) for old, new in pairs)
        # If the numbers are equal, their spelling has changed.
        return largest or np.inf

    old = np.atleast_1d(before)
    new = np.atleast_1d(after)
    # Indices, counts and truth values have no rounding errors.
    if old.shape != new.shape or old.dtype.kind != "f" or new.dtype.kind != "f":
        return np.inf
    finite = np.isfinite(old) & np.isfinite(new)
    if not np.array_equal(old[~finite], new[~finite], equal_nan=True):
        return np.inf
    change = np.abs(old[finite] - new[finite]).max()
    if change == 0:  # Only the sign of a zero differs.
        return 0.0
    return float(change / np.abs([old[finite], new[finite]]).max())


def show_change(before: Field, after: Field) -> str:
    """The two values, from about where they part."""
    if isinstance(before, list) and isinstance(after, list):
        for position, (old, new) in enumerate(zip(before, after, strict=False)):
            if repr(old) != repr(new):
                return f"has {new} for {old} at position {position}"
    old = repr(before)
    new = repr(after)
    shared = 0
    while shared < min(len(old), len(new)) and old[shared] == new[shared]:
        shared += 1
    start = max(shared - SHOWN // 2, 0)
    return f"was {old[start : start + SHOWN]}, is {new[start : start + SHOWN]}"


def describe_difference(before: Fields, after: Fields, tolerance: float) -> str | None:
    """The first field that differs and the largest relative difference, or None if they agree."""
    changes = {}
    sizes = {}
    for name in before | after:
        if name not in after:
            changes[name] = "is gone"
        elif name not in before:
            changes[name] = "is new"
        else:
            size = relative_difference(before[name], after[name])
            if size > tolerance:
                changes[name] = show_change(before[name], after[name])
                if np.isfinite(size):
                    sizes[name] = size
    if not changes:
        return None

    first = next(iter(changes))
    lines = [f"{len(changes)} of {len(before | after)} fields differ", f"first: {first} {changes[first]}"]
    if sizes:
        worst = max(sizes, key=sizes.__getitem__)
        lines.append(f"largest relative difference: {sizes[worst]:.2g} in {worst}")
    if len(sizes) < len(changes):
        lines.append(f"{len(changes) - len(sizes)} differ in more than rounding could: in indices, shape or words")
    return "\n    ".join(lines)
