"""Columns as field data come: with gaps, no-data codes, and values below a limit of detection."""

import re
from collections.abc import Sequence

import numpy as np

from .._support.checks import Array
from ..space import key
from ._layout import listed, note
from ._table import Table

_CODES = np.array(
    [
        -99,
        -99.9,
        999.9,
        9999.9,
        999.99,
        -999,
        -999.25,
        -999.9,
        -999.99,
        -9999,
        -9999.9,
        -99999,
        -999999,
        -32767,
        -32768,
        9999,
        99999,
        65535,
    ]
)
_HUGE = 1e20  # Larger numbers are the codes of floating-point rasters.
_ABSENT = re.compile(r"|-+|[–?.]|#?n[./]? ?[adm]\.?|nan|null|none|missing|bdl|< ?(lo[dq]|m?dl)")  # noqa: RUF001


def coded(values: Array, declared: Sequence[float]) -> Array:
    """Which values are declared codes, or usual ones that lie far from the bulk of the values."""
    usual = np.isin(values, _CODES) | (np.abs(values) >= _HUGE)
    if len(rest := values[~usual & np.isfinite(values)]):
        low, high = np.quantile(rest, [0.05, 0.95], method="nearest")
        # A skewed quantity may well reach a large number, but one that is never negative cannot be -99.
        usual &= (values < (0 if low >= 0 else low - 3 * (high - low))) | (values > high + 10 * (high - low))
    return usual | np.isin(values, declared)


def measurements(table: Table, name: str, codes: Sequence[float]) -> Array:
    """A column with NaN for no value. "<0.5" counts as half its limit, and ">90" as its limit. Each gets a note."""
    cells = [cell.strip() for cell in table.cells(name)]
    absent = np.array([bool(_ABSENT.fullmatch(key(cell))) for cell in cells])
    below, above = (np.array([cell[:1] in signs for cell in cells]) & ~absent for signs in (("<", "≤"), (">", "≥")))
    plain = [
        cell.lstrip("<>≤≥= ") if cut else old
        for cell, old, cut in zip(cells, table.cells(name), below | above, strict=True)
    ]
    values = np.where(absent, np.nan, table.with_column(name, plain).numbers(name, used=~absent))
    codes_found, left_out = coded(values, codes), "so the fit leaves it out; the site still counts as measured"
    found = ", ".join(f"{one:g}" for one in np.unique(values[codes_found]))
    for mask, text in (
        (absent, f"no value of {name}, {left_out}"),
        (codes_found, f"a no-data code ({found}) for {name}, {left_out}"),
        (below, f"{name} is below a limit of detection, and counts as half that limit"),
        (above, f"{name} is above a limit, and counts as that limit"),
    ):
        if mask.any():
            note(f"{table.path}, {listed(table.lines(mask))}: {text}.")
    return np.where(codes_found, np.nan, np.where(below, values / 2, values))
