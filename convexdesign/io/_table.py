"""A user's table: finding its header, and reading its columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from .._checks import Array
from .._columns import axis_of, key, meaning, words
from ..errors import InputError
from ._numbers import is_number, parse, shown_mark
from ._reading import DELIMITERS, Row, decode, filled, read_bytes, split_sheet, text_rows, workbook_rows
from ._writing import plain

USUAL_COLUMNS = [("longitude", "latitude"), ("x", "y"), ("easting", "northing")]
_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)


@dataclass(frozen=True)
class Format:
    """What the user has said about the files."""

    encoding: str | None = None
    decimal: str | None = None


@dataclass
class Table:
    path: str
    header: list[str]
    rows: list[Row]
    delimiter: str = ","
    encoding: str = "utf-8"
    decimal: str | None = None

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.header)

    def coordinate(self, name: str) -> str | None:
        """This table's name for a coordinate column; longitude and latitude have many spellings."""
        axis = axis_of(name)
        for found in (
            [title for title in self.header if key(title) == key(name)][:1],
            [title for title in self.header if axis and meaning(title) == axis],
            [title for title in self.header if axis and axis_of(title) == axis],
        ):
            if len(found) == 1:
                return found[0].strip()
        return None

    def usual_coordinates(self) -> list[str] | None:
        """The columns that are named as coordinates, perhaps with a unit in brackets."""
        titles = [title.strip() for title in self.header]
        bare = [meaning(re.sub(r"[(\[].*[)\]]$", "", title)) for title in titles]
        for pair in USUAL_COLUMNS:
            if set(pair) <= set(bare):
                return [titles[bare.index(name)] for name in pair]
        found = [name for axis in USUAL_COLUMNS[0] if (name := self.coordinate(axis))]
        return found if len(found) == 2 else None

    def _position(self, name: str) -> int:
        found = [i for i, title in enumerate(self.header) if key(title) == key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}. Rename all but one.")
        if not found:
            titles = ", ".join(title.strip() for title in self.header[:30])
            raise InputError(f"{self.path} has no column {name!r}; its columns are {titles}.")
        return found[0]

    def error(self, row: int, name: str, fault: str) -> InputError:
        line, cells = self.rows[row]
        cell = cells[self._position(name)]
        shown = repr(cell[:40]) if cell.strip() else "the empty cell"
        return InputError(f"{self.path}, row {line}, column {name!r}: {shown} {fault}")

    def first_blank(self, name: str) -> int | None:
        position = self._position(name)
        return next((row for row, (_, cells) in enumerate(self.rows) if not cells[position].strip()), None)

    def _mark(self, cells: list[str]) -> str | None:
        """The decimal mark of a column, from its own cells or else from the rest of the table."""
        others = (cell for _, row in self.rows[:1000] for cell in row)
        return next(filter(None, map(shown_mark, cells)), None) or next(filter(None, map(shown_mark, others)), None)

    def numbers(self, name: str, *, least: float = -np.inf, most: float = np.inf, used: Array | None = None) -> Array:
        """A column's values; 0 in the rows that are not `used`, whatever they hold."""
        position = self._position(name)
        cells = [row[position] if used is None or used[i] else "0" for i, (_, row) in enumerate(self.rows)]
        shown = self.decimal or self._mark(cells)
        mark = shown or ("," if self.delimiter == ";" else ".")
        other, values = ".,".replace(mark, ""), np.empty(len(cells))
        for row, cell in enumerate(cells):
            if (value := parse(cell, mark)) is None:
                mixed = f"does not use the decimal mark {mark!r} like the others. Use one mark throughout."
                raise self.error(
                    row, name, mixed if is_number(cell) else "is not a number. Correct it, or delete the row."
                )
            if not self.decimal and other in cell and parse(cell, other) not in (None, value):
                raise self.error(row, name, "could hold a decimal mark or a thousands mark. Give --decimal.")
            if not least <= value <= most:
                raise self.error(row, name, f"is outside the range {least:g} to {most:g}. Correct it.")
            values[row] = value
        return values

    def points(self, names: Sequence[str], lonlat: bool) -> Array:
        """The coordinates; with `lonlat`, the first two are longitude and latitude."""
        tops = [360, 90][: 2 * lonlat] + [np.inf] * len(names)
        titles = [self.coordinate(name) or name for name in names]
        return np.column_stack([self.numbers(t, least=-top, most=top) for t, top in zip(titles, tops, strict=False)])

    def flags(self, name: str) -> Array:
        position, values = self._position(name), []
        for row, (_, cells) in enumerate(self.rows):
            number = parse(cells[position].replace(",", "."), ".")
            if (flag := _FLAGS.get(key(cells[position]) if number is None else f"{number:g}")) is None:
                raise self.error(row, name, "is not 1, 0, yes, no, true or false. Correct it.")
            values.append(flag)
        return np.array(values)

    def texts(self, name: str) -> list[str]:
        if (blank := self.first_blank(name)) is not None:
            raise self.error(blank, name, "names no level. Fill it in, or delete the row.")
        position = self._position(name)
        return [plain(cells[position].strip()) for _, cells in self.rows]

    def column(self, name: str) -> Array | list[str]:
        """Numbers if most cells hold one, and else text."""
        position = self._position(name)
        numeric = sum(is_number(cells[position]) for _, cells in self.rows[:200]) > min(len(self.rows), 200) / 2
        return self.numbers(name) if numeric else self.texts(name)

    def factor_columns(self) -> list[str]:
        return [title.strip() for title in self.header if title.strip() and not _identifier(title)]

    def numeric_columns(self) -> list[str]:
        """The columns that mostly hold numbers, identifiers aside. A stray cell is an error, and hides no column."""
        some = [cells for _, cells in self.rows[:200]]
        return [
            title.strip()
            for i, title in enumerate(self.header)
            if title.strip() and not _identifier(title) and sum(is_number(cells[i]) for cells in some) > len(some) / 2
        ]


def _identifier(title: str) -> bool:
    return key(title) in ("fid", "objectid", "index", "row", "no", "no.", "#") or "id" in words(title)


def _width(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _find_header(rows: list[Row], wanted: Sequence[str]) -> tuple[int, int, int]:
    """How sure the header is (2 by its names, 1 by its shape, 0 not at all), its width, and its position."""
    some = [cells for _, cells in rows[:200]]
    usual = Counter(map(_width, some)).most_common(1)[0][0] if some else 0
    for names in [wanted] if wanted else USUAL_COLUMNS:
        named = [i for i, cells in enumerate(some) if set(map(meaning, names)) <= set(map(meaning, cells))]
        if named:
            return 2, _width(some[named[0]]), named[0]
    wordy = usual > 1 and not any(is_number(cell) for cells in some for cell in cells)  # Names of levels alone.
    for position, (cells, below) in enumerate(pairwise(some)):
        if _width(cells) >= usual and (wordy or any(map(is_number, below))) and not any(map(is_number, cells)):
            return 1, _width(cells), position
    return 0, 0, 0


def _text_table(data: bytes, path: str, wanted: Sequence[str], options: Format) -> Table:
    text, encoding = decode(data, path, options.encoding)
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n") else None

    def sureness(delimiter: str) -> tuple[int, int]:
        try:
            rows = filled(islice(text_rows(text, delimiter, path), 1000), path)
        except InputError:  # Reported below, if no other delimiter fits.
            return 1, 0
        sure, width, position = _find_header(rows, wanted)
        # One column of decimal commas looks like rows that are wider than their header.
        return sure, width - (width == 1 and any(_width(cells) > 1 for _, cells in rows[position:]))

    delimiter = declared or max(DELIMITERS, key=sureness)
    rows = filled(text_rows(text, delimiter, path), path)[bool(declared) :]
    return _table(path, rows, wanted, delimiter, encoding, options.decimal)


def _table(
    path: str, rows: list[Row], wanted: Sequence[str], delimiter: str, encoding: str, decimal: str | None
) -> Table:
    sure, width, position = _find_header(rows, wanted)
    if not sure or position + 1 == len(rows):
        raise InputError(
            f"{path} needs a row of column names with rows of numbers below it, separated by commas, semicolons "
            "or tabs; none was found."
        )
    line, header = rows[position]
    body = rows[position + 1 :]
    # A column without a name is kept, if the header has a cell for it and some row fills it.
    if len(header) > width:
        width = min(len(header), max(width, *(_width(cells) for _, cells in body)))
    for number, cells in body:
        if len(cells) > width and _width(cells) > width:
            raise InputError(
                f"{path}, row {number}, column {_width(cells)}: the header in row {line} has only {width} columns. "
                f"Put quotes around cells that hold {delimiter!r}."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    return Table(path, header[:width], body, delimiter, encoding, decimal)


def read_table(path: str, wanted: Sequence[str], options: Format) -> Table:
    """The table in a CSV or .xlsx file. `wanted` names columns that tell the header from a title above it."""
    file, sheet = split_sheet(path)
    data = read_bytes(file)
    if not data.startswith(b"PK\x03\x04"):
        return _text_table(data, path, wanted, options)
    sheets = workbook_rows(data, file, sheet)
    sureness = {title: _find_header(rows, wanted)[0] for title, rows in sheets.items()}
    best = [title for title, sure in sureness.items() if sure == max(sureness.values())]
    if len(best) > 1 and sureness[best[0]]:
        raise InputError(f"{path} has tables on the sheets {', '.join(best)}. Choose one, as in '{path}:{best[0]}'.")
    return _table(path, sheets[best[0]], wanted, ",", "xlsx", options.decimal)
