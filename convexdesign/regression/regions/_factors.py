"""Factors, and their settings as numbers. A categorical factor's setting is the position of its level."""

import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.checks import Array, as_array
from ...errors import InputError
from ...io import Format, Table, parse, read_table
from ...space import Uniform, as_points, column_names, key


@dataclass(frozen=True, eq=False)
class Factor:
    """A range from `low` to `high`, or only the `levels` in it. Categorical levels have `labels`."""

    name: str
    low: float
    high: float
    levels: Array | None = None
    labels: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, name: Any, given: Any, categorical: bool = False) -> "Factor":
        """From a `Uniform`, a list of levels, or a column of a table."""
        if isinstance(given, Uniform) and given.dim == 1 and not categorical:
            return cls(str(name), float(given.lower[0]), float(given.upper[0]))
        if isinstance(given, Uniform | str | set) or np.ndim(given) != 1 or not len(given):
            raise InputError(f"The factor {name!r} is {given!r}; give Uniform(low, high), or a list of its levels.")
        values = given.tolist() if hasattr(given, "tolist") else list(given)
        if (blank := next((row for row, one in enumerate(values) if _is_blank(one)), None)) is not None:
            raise InputError(f"The factor {name!r} has no value at position {blank}. Fill it in, or drop it.")
        if (
            categorical
            or str(getattr(given, "dtype", "")) == "category"
            or any(isinstance(one, str | bool) for one in values)
        ):
            labels = tuple(
                dict.fromkeys(int(one) if isinstance(one, float) and one.is_integer() else one for one in values)
            )
            return cls(str(name), 0, len(labels) - 1, np.arange(float(len(labels))), labels)
        levels = np.unique(as_array(values, f"The factor {name!r}"))
        return cls(str(name), float(levels[0]), float(levels[-1]), levels)

    def position(self, label: Any) -> int:
        for spelling in (str, key, _numeral):
            if len(found := [i for i, one in enumerate(self.labels or ()) if spelling(one) == spelling(label)]) == 1:
                return found[0]
        raise InputError(f"{self.name!r} has no level {label!r}; its levels are {list(self.labels or ())}.")

    def settings(self, column: Any) -> Array:
        if self.labels is None:
            return as_array(column, f"The column {self.name!r}")
        known = {label: self.position(label) for label in set(column)}
        return np.array([known[label] for label in column], float)

    def values(self, settings: Array) -> list[Any]:
        return settings.tolist() if self.labels is None else [self.labels[int(one)] for one in settings]


def _numeral(label: Any) -> Any:
    return str(label) if (number := parse(str(label), ".")) is None else number


def _is_blank(value: Any) -> bool:
    return value is None or str(value).strip() in ("", "<NA>") or (isinstance(value, float) and np.isnan(value))


def as_columns(value: Any, wanted: Sequence[str] = ()) -> Mapping[Any, Any] | Table | None:
    """The named columns of a data frame, a dict or a file; None for a plain array."""
    if isinstance(value, str | os.PathLike):
        return read_table(os.fspath(value), wanted, Format())
    if isinstance(value, Mapping | Table):
        return value
    if (names := column_names(value)) is None:
        return None
    if len(set(names)) < len(names):
        raise InputError(f"The columns {names} repeat a name. Rename all but one.")
    return {name: value[name] if hasattr(value, "columns") else value.points[:, i] for i, name in enumerate(names)}


def settings_of(value: Any, factors: Sequence[Factor], name: str) -> Array:
    """The (k, d) settings of some runs. Named columns are found by name, and others are ignored."""
    if (columns := as_columns(value, [factor.name for factor in factors])) is None:
        if isinstance(value, list | tuple) and any(factor.labels for factor in factors):
            columns = dict(zip((factor.name for factor in factors), zip(*value, strict=False), strict=False))
        else:
            return _with_known_levels(as_points(value, name, dim=len(factors), empty=True), factors, name)
    if isinstance(columns, Table):
        return np.column_stack(
            [one.settings((columns.texts if one.labels else columns.numbers)(one.name)) for one in factors]
        )
    titles = {key(title): title for title in columns} | {str(title): title for title in columns}
    if missing := [one.name for one in factors if one.name not in titles and key(one.name) not in titles]:
        raise InputError(f"{name} has no column {missing[0]!r}; its columns are {list(columns)}.")
    return np.column_stack([one.settings(columns[titles.get(one.name, titles.get(key(one.name)))]) for one in factors])


def _with_known_levels(points: Array, factors: Sequence[Factor], name: str) -> Array:
    for factor, column in zip(factors, points.T, strict=True):
        if factor.labels and not np.isin(column, np.arange(len(factor.labels))).all():
            raise InputError(f"{name} has no level of {factor.name!r} at some run; give a data frame with their names.")
    return points


def shown(factors: Sequence[Factor], point: Array) -> str:
    pairs = ((factor, factor.values(point[[j]])[0]) for j, factor in enumerate(factors))
    return ", ".join(f"{factor.name}={value if factor.labels else f'{value:.6g}'}" for factor, value in pairs)


def symbol(position: int) -> str:
    return f"factor_{position}_"


def with_symbols(text: str, names: Sequence[str]) -> str:
    """The text with an identifier for each factor's name, bare or in backticks. Strings and calls are left alone."""
    places = {unicodedata.normalize("NFC", name): position for position, name in enumerate(names)}
    bare = [re.escape(name) for name in sorted(places, key=len, reverse=True) if re.search(r"[^\W\d]", name)]
    pattern = rf"""`([^`]*)`|(?<![\w.])({"|".join(bare) or "(?!)"})(?![\w(])|"[^"]*"|'[^']*'"""

    def replaced(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if name is not None and name not in places:
            raise InputError(f"{text!r} names {name!r}, which is no factor; the factors are {list(names)}.")
        return match[0] if name is None else symbol(places[name])

    return re.sub(pattern, replaced, unicodedata.normalize("NFC", text))


def with_names(text: str, names: Sequence[str]) -> str:
    return re.sub(r"factor_(\d+)_", lambda match: names[int(match[1])], text)
