"""Column names: how they are compared, and which of them mean longitude and latitude."""

import re
import unicodedata
from typing import Any

from ..errors import InputError
from ._geometry import axis_names

_AXES = dict.fromkeys(("lon", "long", "lng", "longitude"), "longitude") | dict.fromkeys(("lat", "latitude"), "latitude")


def column_names(value: Any) -> list[Any] | None:
    """The column names of a data frame, of a measure made from one, or of the points of a GIS object."""
    names = axis_names(value) or getattr(value, "columns", getattr(value, "_columns", None))
    return None if names is None else list(names)


def first_named(*values: Any) -> Any:
    """The first that has column names, which the others are to follow; None if none has."""
    return next((value for value in values if column_names(value)), None)


def key(name: Any) -> str:
    """A column name without its case, padding and invisible characters."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", str(name)) if unicodedata.category(c) != "Cf")
    return " ".join(visible.split()).casefold()


def meaning(name: Any) -> str:
    """The key, with one spelling for longitude and one for latitude."""
    return _AXES.get(plain := key(name), plain)


def words(name: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))))


def axis_of(name: Any) -> str | None:
    """Whether a name such as lat_dd or decimalLongitude stands for "longitude" or "latitude"."""
    found = {_AXES[word] for word in words(name) if word in _AXES}
    found |= {axis for axis in _AXES.values() if axis in key(name)}
    return found.pop() if len(found) == 1 else None


def matching(names: list[Any] | None, wanted: list[Any] | None, argument: str) -> list[int] | None:
    """Where each wanted column is among `names`; None if the columns are to be taken by position."""
    if not names or not wanted or names == wanted:
        return None
    if len(names) != len(wanted) and not all(isinstance(name, str) for name in wanted):
        return None
    for spelling in (repr, meaning, lambda name: axis_of(name) or key(name)):
        own, other = ([spelling(name) for name in group] for group in (names, wanted))
        if len(set(other)) == len(other) and all(own.count(name) == 1 for name in other):
            return [own.index(name) for name in other]
    if len(own) == len(other) and any(mine != name and name in own for mine, name in zip(own, other, strict=True)):
        raise InputError(
            f"{argument} has the columns {names}, but the other points have {wanted}, so they match neither by "
            "name nor by position. Rename or reorder them."
        )
    return None
