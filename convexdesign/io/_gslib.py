"""The text format of GSLIB: a title, the number of columns, their names one to a line, and then the data."""

import io
from itertools import islice

from ._numbers import is_number
from ._rows import Row

# The title and the number of columns.
_LINES_BEFORE_NAMES = 2

# The format is told from this many lines, so that a large file of another format is not split for nothing.
_LINES_SEARCHED = 1000

# No count of columns has more digits, and `int` refuses a very long number.
_MOST_DIGITS = 6

# A single name between numbers is too little to tell the format by.
_FEWEST_COLUMNS = 2


def _column_names(lines: list[str]) -> list[str] | None:
    """The names, or None if the lines are not laid out as a GSLIB file."""
    if len(lines) <= _LINES_BEFORE_NAMES + _FEWEST_COLUMNS:
        return None
    count_line = lines[1].split()
    if not count_line or not count_line[0].isdecimal():
        return None
    count = int(count_line[0][:_MOST_DIGITS])
    data_start = _LINES_BEFORE_NAMES + count
    if count < _FEWEST_COLUMNS or data_start >= len(lines):
        return None

    names = [line.strip() for line in lines[_LINES_BEFORE_NAMES:data_start]]
    for name in names:
        if not name or is_number(name.split()[0]):
            return None
    first_values = lines[data_start].split()
    if len(first_values) != count or not all(map(is_number, first_values)):
        return None
    return names


def is_gslib(text: str) -> bool:
    first_lines = list(islice(io.StringIO(text), _LINES_SEARCHED))
    return _column_names(first_lines) is not None


def gslib_rows(text: str) -> list[Row]:
    """The names as one row, followed by the rows of data; no rows for a text of another format."""
    lines = text.splitlines()
    names = _column_names(lines)
    if names is None:
        return []
    data_start = _LINES_BEFORE_NAMES + len(names)
    rows = [(_LINES_BEFORE_NAMES, names)]
    for number, line in enumerate(islice(lines, data_start, None), start=data_start + 1):
        if line.strip():
            rows.append((number, line.split()))
    return rows
