"""A user's table: its columns as numbers, flags or classes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support.checks import Array
from ..errors import InputError
from ..space import axis_of, key, meaning, metres_in, words
from ._layout import USUAL_COLUMNS, bare
from ._numbers import degrees, is_number, parse, shown_mark
from ._reading import Row
from ._writing import plain

_FLAGS = dict.fromkeys(("1", "true", "t", "yes", "y"), True) | dict.fromkeys(("0", "false", "f", "no", "n"), False)


@dataclass(frozen=True)
class Format:
    """What the user has said about the files."""

    encoding: str | None = None
    decimal: str | None = None
    spacing: float | None = None
    crs: Any = None
    metres: float | None = None  # The unit of the spacing, if it is not each file's own.

    def spacing_in(self, crs: Any) -> float | None:
        known = self.spacing is not None and self.metres is not None and crs is not None
        return float(self.spacing or 0) * float(self.metres or 0) / metres_in(crs) if known else self.spacing


@dataclass
class Table:
    path: str
    header: list[str]
    rows: list[Row]
    delimiter: str = ","
    encoding: str = "utf-8"
    decimal: str | None = None
    crs: Any = None
    placed: list[str] | None = None  # The columns that hold a GIS file's geometry.
    spacing: float | None = None  # Of its cells, if it is a grid.
    outline: Sequence[Array] = ()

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
        if self.placed:
            return self.placed
        for names in ([meaning(_without_unit(title)) for title in titles], list(map(bare, titles))):
            for pair in USUAL_COLUMNS:
                if set(pair) <= set(names):
                    return [titles[names.index(name)] for name in pair]
        found = [name for axis in USUAL_COLUMNS[0] if (name := self.coordinate(axis))]
        return found if len(found) == 2 else None

    def title(self, name: str) -> str:
        """The column of that name, or the only one that has it before a unit in brackets."""
        found = [title.strip() for title in self.header if key(_without_unit(title)) == key(name)]
        return found[0] if len(found) == 1 and not self.has(name) else name

    def cells(self, name: str) -> list[str]:
        position = self._position(name)
        return [cells[position] for _, cells in self.rows]

    def lines(self, mask: Array) -> list[int]:
        return [self.rows[row][0] for row in np.flatnonzero(mask)]

    def with_column(self, name: str, cells: Sequence[str]) -> "Table":
        j = self._position(name)
        rows = [(line, [*row[:j], cell, *row[j + 1 :]]) for (line, row), cell in zip(self.rows, cells, strict=True)]
        return replace(self, rows=rows)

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
        titles, table = [self.coordinate(name) or name for name in names], self
        for title in titles[: 2 * lonlat]:
            if not all(map(is_number, cells := self.cells(title))):
                table = table.with_column(title, [one if is_number(one) else degrees(one) or one for one in cells])
        return np.column_stack([table.numbers(t, least=-top, most=top) for t, top in zip(titles, tops, strict=False)])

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
        return self.numbers(name) if self.is_numeric(name) else self.texts(name)

    def is_numeric(self, name: str) -> bool:
        position = self._position(name)
        return sum(is_number(cells[position]) for _, cells in self.rows[:200]) > min(len(self.rows), 200) / 2

    def classes(self, name: str) -> list[Any]:
        """Each row's class, such that Forest equals forest, and 311 equals 311.0."""
        return [key(text) if (number := parse(text, ".")) is None else number for text in self.texts(name)]

    def quantities(self, indices: Array) -> list[Array | None]:
        """For each column, some rows' numbers, with NaN for blanks; None for text and for codes such as 013."""
        found: list[Array | None] = []
        for j, title in enumerate(self.header):
            cells = [row[j] for _, row in (*self.rows[:1000], *(self.rows[index] for index in indices))]
            mark = self.decimal or self._mark(cells) or ("," if self.delimiter == ";" else ".")
            values = [parse(cell, mark) if cell.strip() else np.nan for cell in cells]
            code = r"\s*(0\d|\d{16}|\+\d" + r"|.*[^\d\s]" * _identifier(title) + ")"
            text = None in values or any(re.match(code, cell) for cell in cells)
            found.append(None if text else np.array(values[len(values) - len(indices) :], float))
        return found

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


def _without_unit(title: str) -> str:
    return re.sub(r"[(\[].*[)\]]$", "", title.strip())


def _identifier(title: str) -> bool:
    return key(title) in ("fid", "objectid", "index", "row", "no", "no.", "#") or "id" in words(title)
