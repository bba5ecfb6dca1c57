"""Rows of text cells: what a text file or a sheet is read into, before its table is found."""

from collections.abc import Iterator
from itertools import islice
from typing import TypeAlias

from . import _limits
from ._numbers import is_number

# The row's number in the file, counted from 1, and its cells. It is a plain tuple because there may be a million.
Row: TypeAlias = tuple[int, list[str]]

# Room for a title, a header and footnotes, which do not count towards the limit on a table's rows.
_ROWS_AROUND_TABLE = 300


def width_of(cells: list[str]) -> int:
    """The number of cells up to the last one that is not blank."""
    width = len(cells)
    while width > 0 and not cells[width - 1].strip():
        width -= 1
    return width


def has_number(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def filled_rows(rows: Iterator[Row], path: str) -> list[Row]:
    """The rows that are not blank. Reading stops with a refusal at the limits on rows and cells."""
    most_rows = _limits.MAX_ROWS + _ROWS_AROUND_TABLE
    filled = []
    cell_count = 0
    # Twice as many are read, which leaves room for a blank row after each filled one.
    for row in islice(rows, 2 * most_rows):
        cells = row[1]
        cell_count += len(cells)
        if cell_count > _limits.MAX_CELLS:
            raise _limits.too_large(path, f"{_limits.MAX_CELLS:,} cells")
        if any(map(str.strip, cells)):
            filled.append(row)
    if len(filled) > most_rows or next(rows, None) is not None:
        raise _limits.too_large(path, f"{_limits.MAX_ROWS:,} rows")
    return filled
