"""From a text to rows of cells. Each delimiter is tried on the first rows, and the one that gives a table wins."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from itertools import islice

from ..errors import InputError
from . import _limits
from ._gslib import gslib_rows, is_gslib
from ._header import Evidence, Header, find_header, has_number_or_point, headless_width
from ._rows import Row, filled_rows, width_of

# Of two that fit equally well, the earlier wins. The space stands for any run of spaces and tabs.
_DELIMITERS = (",", ";", "\t", "|", " ")

# Excel takes the delimiter from a first line such as sep=;
_DECLARATION = re.compile(r"sep=(.)[\r\n]", re.IGNORECASE | re.DOTALL | re.ASCII)

# Enough rows to judge a delimiter by, without splitting a large file five times.
_ROWS_TRIED = 1000

# Quotation marks in this many first characters are taken to be around the column names alone.
_HEADER_CHARACTERS = 1000


class _Plausibility(IntEnum):
    """What splitting at a delimiter gives, from the least to the most convincing."""

    NO_TABLE = auto()
    WORDS_BETWEEN_SPACES = auto()  # These may be the pieces of cells such as POINT (5 52) or New York.
    SINGLE_COLUMN = auto()  # Any delimiter that the text lacks gives this.
    NUMBERS_BETWEEN_COMMAS = auto()  # Without a header, these commas may be decimal marks.
    NUMBERS = auto()
    HEADER_BY_SHAPE = auto()
    HEADER_BY_NAMES = auto()


def text_rows(text: str, path: str, wanted: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter for writing them back, which is a comma in place of spaces."""
    if is_gslib(text):
        _check_cell_count(text, " ", path)
        return gslib_rows(text), ","

    declaration = _DECLARATION.match(text)
    if declaration:
        delimiter = declaration[1]
    else:
        delimiter = max(_DELIMITERS, key=lambda tried: _rating(text, tried, path, wanted))

    _check_cell_count(text, delimiter, path)
    rows = filled_rows(_split(text, delimiter, path), path)
    if declaration:
        rows = rows[1:]
    if delimiter == " ":
        return rows, ","
    return rows, delimiter


def _rating(text: str, delimiter: str, path: str, wanted: Sequence[str]) -> tuple[_Plausibility, int]:
    """How well a delimiter fits the text, and the number of columns that it gives, which breaks ties."""
    try:
        first_rows = islice(_split(text, delimiter, path), _ROWS_TRIED)
        rows = filled_rows(first_rows, path)
    except InputError:
        if delimiter == " ":
            return _Plausibility.NO_TABLE, 0
        # If no other delimiter finds a header, this one is chosen, and the fault is reported when all rows are split.
        return _Plausibility.HEADER_BY_SHAPE, 0

    header = find_header(rows, wanted)
    if header.evidence is not Evidence.NONE:
        return _rating_with_header(rows, header, delimiter)
    width = headless_width(rows)
    if width <= 1:
        return _Plausibility.NO_TABLE, width
    if delimiter == ",":
        return _Plausibility.NUMBERS_BETWEEN_COMMAS, width
    return _Plausibility.NUMBERS, width


def _rating_with_header(rows: list[Row], header: Header, delimiter: str) -> tuple[_Plausibility, int]:
    """The rating of a delimiter that gives these rows, among which a header was found."""
    body_widths = [width_of(cells) for _, cells in rows[header.position + 1 :]]
    # Spaces also stand inside cells, so they count only if they split most rows as they split the header.
    if delimiter == " " and body_widths.count(header.width) <= len(body_widths) / 2:
        return _Plausibility.NO_TABLE, 0

    width = header.width
    # One column of decimal commas, split at them, has rows that are wider than their header. It must lose the tie.
    if header.width == 1 and max(body_widths, default=0) > 1:
        width = 0

    if header.evidence is Evidence.NAMES:
        return _Plausibility.HEADER_BY_NAMES, width
    if delimiter == " " and not any(has_number_or_point(cells) for _, cells in rows[header.position + 1 :]):
        return _Plausibility.WORDS_BETWEEN_SPACES, width
    if header.width == 1:
        return _Plausibility.SINGLE_COLUMN, width
    return _Plausibility.HEADER_BY_SHAPE, width


def _check_cell_count(text: str, delimiter: str, path: str) -> None:
    """Refuse too many cells by the number of delimiters, before any cell takes memory."""
    delimiters = text.count(delimiter)
    if delimiter == " ":  # A run of spaces is one delimiter at most.
        delimiters -= 2 * text.count("  ")
    cell_count = delimiters + text.count("\n")
    if cell_count <= _limits.MAX_CELLS + 1:
        return
    # Quoted cells may hold delimiters. Such a file is left to `filled_rows`, which counts the cells themselves.
    if '"' not in text[_HEADER_CHARACTERS:]:
        raise _limits.too_large(path, f"{_limits.MAX_CELLS:,} cells")


def _split(text: str, delimiter: str, path: str) -> Iterator[Row]:
    """Yield each row, with the number of the line on which it starts."""
    # Space before a quoted cell is padding, but in any other cell it is kept as typed.
    padded = delimiter == " " or f'{delimiter} "' in text
    lines_of_row: list[str] = []

    def remembered_lines() -> Iterator[str]:
        for line in io.StringIO(text, newline=""):
            if delimiter == " ":
                line = line.replace("\t", " ").strip() + "\n"
            lines_of_row.append(line)
            yield line

    reader = csv.reader(remembered_lines(), delimiter=delimiter, skipinitialspace=padded)
    line_number = 1
    try:
        for cells in reader:
            # A stray quotation mark would swallow the rows below it without a word.
            # So a row of several lines is read again by the strict rules, which raise an error for that.
            if len(lines_of_row) > 1:
                list(csv.reader(lines_of_row, delimiter=delimiter, skipinitialspace=padded, strict=True))
            yield line_number, cells
            line_number = reader.line_num + 1
            lines_of_row.clear()
    except csv.Error:
        raise InputError(
            f"{path}, row {line_number}: a quotation mark is never closed, or a cell is far too long. Correct that row."
        ) from None
