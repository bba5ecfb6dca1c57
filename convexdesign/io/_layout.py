"""Where the table is among the rows of a file: its header, and the rows that are not data."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..errors import DesignWarning
from ..space import key, meaning, words
from ._numbers import is_number, parse
from ._reading import Row

USUAL_COLUMNS = [("longitude", "latitude"), ("x", "y"), ("easting", "northing")]
_SPELLINGS = {"east": "easting", "north": "northing", "rechtswert": "easting", "hochwert": "northing"}
_FILLERS = r"coordinates?|coords?|koord|point|centroid|inside|center|centre|pos|utm|\b(m|km|ft)\b"
_SUMMARY = re.compile(
    r"(grand )?(mean|average|avg|median|total|sum|min(imum)?|max(imum)?|s\.?d|std\.? ?(dev)?|stdev|"
    r"standard deviation|count|n|mittelwert|summe|moyenne|media)\W*"
)
_FOOTNOTE = re.compile(r"[#*†]|(sources?|notes?|quelle)\b")
# What a failed formula leaves in a cell, such as #N/A, #DIV/0! and #NAME?, or #NV and #WERT! in other languages.
_SPREADSHEET_ERROR = re.compile(r"#(N/[ABD]|NV|GETTING_DATA|[¡¿]?[A-ZÀ-ÞА-Я][A-ZÀ-ÞА-Я/0]*[!?])")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°µ].*|[kcm]?m|ft|[km]?g|pp[mb]|deg(rees?)?|m ?a\.?s\.?l\.?|-+|[shdkc]|min|units?|"
)
_LOOKED_AT = 200


def note(message: str) -> None:
    warnings.warn(message, DesignWarning, stacklevel=1)


def listed(numbers: Sequence[int]) -> str:
    """Row numbers in words."""
    shown = [*map(str, numbers[:8]), *[f"{len(numbers) - 8} more"] * (len(numbers) > 8)]
    return f"row {shown[0]}" if len(shown) == 1 else f"rows {', '.join(shown[:-1])} and {shown[-1]}"


def bare(title: str) -> str:
    """A coordinate's name without its unit and without what GIS programs add, as in xcoord or POINT_X."""
    name = re.sub(r"[(\[].*[)\]]$", "", title.strip())
    name = {"coords.x1": "x", "coords.x2": "y"}.get(key(name), name)
    if re.search(r"\d", name):
        return meaning(name)
    short = re.sub(_FILLERS, "", " ".join(words(name))).strip()
    return _SPELLINGS.get(short, meaning(short))


def width_of(cells: list[str]) -> int:
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)


def _is_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(key(cell))) for cell in cells) > 0.6 * len(cells) and not any(map(is_number, cells))


def find_header(rows: list[Row], wanted: Sequence[str]) -> tuple[int, int, int]:
    """How sure the header is (2 by its names, 1 by its shape, 0 not at all), its width, and its position."""
    some = [cells for _, cells in rows[:_LOOKED_AT]]
    usual = Counter(map(width_of, some)).most_common(1)[0][0] if some else 0
    for names in [wanted] if wanted else USUAL_COLUMNS:
        named = [i for i, cells in enumerate(some) if set(map(meaning, names)) <= set(map(meaning, cells))]
        if named:
            return 2, width_of(some[named[0]]), named[0]
    wordy = usual > 1 and not any(is_number(cell) for cells in some for cell in cells)  # Names of levels alone.
    for position, (cells, below) in enumerate(pairwise(some)):
        if sum(width_of(one) >= usual and any(map(is_number, one)) for one in some[:position]) > 2:
            break  # Data above it make it a stray row.
        if width_of(cells) >= usual and (wordy or any(map(is_number, below))) and not any(map(is_number, cells)):
            position -= bool(position and width_of(some[position - 1]) >= usual and _is_units(cells))
            return 1, width_of(some[position]), position
    return 0, 0, 0


def headless_width(rows: list[Row]) -> int:
    """The number of numeric columns, if the first rows are alike and could all be data."""
    kinds = {tuple(map(is_number, cells)) for _, cells in rows[:20]}
    return sum(kinds.pop()) if len(kinds) == 1 and len(rows) > 2 else 0


def with_header(rows: list[Row], path: str) -> list[Row]:
    """Rows of data below a header that is made up: x, y and z are the first numbers that do not count the rows."""
    axes, header = iter("xyz"), []
    for j, cell in enumerate(rows[0][1]):
        counts = (
            j == 0 and len(rows[0][1]) > 2 and all(cells[0].strip() == str(i + 1) for i, (_, cells) in enumerate(rows))
        )
        header.append("id" if counts else (next(axes, "") if is_number(cell) else "") or f"column{j + 1}")
    note(f"{path} has no row of column names, so its columns are called {', '.join(header)}.")
    return [(0, header), *rows]


def gslib(lines: list[str]) -> list[Row] | None:
    """A title, the number of columns, their names one to a line, and then the data."""
    first = lines[1].split()[:1] if len(lines) > 3 else []
    if not first or not first[0].isdecimal() or not 2 <= (count := int(first[0][:6])) < len(lines) - 2:
        return None
    names, data = [name.strip() for name in lines[2 : 2 + count]], lines[2 + count].split()
    if (
        any(not name or is_number(name.split()[0]) for name in names)
        or len(data) != count
        or not all(map(is_number, data))
    ):
        return None
    return [(2, names), *((i + 1, line.split()) for i, line in enumerate(lines) if i >= 2 + count and line.strip())]


def _summarises(cells: list[str], body: list[Row]) -> bool:
    """Whether the row is labelled as a statistic, and its numbers are such; a site may be called Max."""
    if not any(_SUMMARY.fullmatch(key(cell)) for cell in cells[:3]):
        return False
    agreeing = []
    for j, cell in enumerate(cells):
        mark = "," if "," in cell else "."
        if (value := parse(cell, mark)) is not None:
            column = np.array(
                [x for _, row in body if j < len(row) and (x := parse(row[j], mark) or parse(row[j], ",")) is not None]
            )
            if len(column) > 2:
                statistics = [f(column) for f in (np.mean, np.median, np.sum, np.min, np.max, np.std, len)] + [
                    column.std(ddof=1)
                ]
                digit = 10.0 ** -len(cell.strip().partition(mark)[2])
                agreeing.append(np.abs(value - np.array(statistics)).min() <= max(0.51 * digit, 1e-6 * column.std()))
    return 2 * sum(agreeing) > len(agreeing) or not agreeing


def data_rows(body: list[Row], path: str) -> list[Row]:
    """Without a row of units at the top, comments, and summaries or footnotes at the end; with a note on each."""
    some = body[:_LOOKED_AT]
    if 2 * sum(any(map(is_number, cells)) for _, cells in some) <= len(some):
        return body

    def is_remark(cells: list[str]) -> bool:
        first = next(cell for cell in cells if cell.strip())
        if _SPREADSHEET_ERROR.fullmatch(first.strip()):
            return False
        numbers = sum(map(is_number, cells))
        return (not numbers and not any(re.search(r"\d.*°", cell) for cell in cells)) or (
            numbers < 2 and bool(_FOOTNOTE.match(key(first)))
        )

    start, end = (
        int(is_remark(body[0][1]) and (_is_units(body[0][1]) or width_of(body[0][1]) == 1 < width_of(body[1][1]))),
        len(body),
    )
    while end > start + 3 and (
        is_remark(cells := body[end - 1][1])
        or (len(cells) > 1 and _SUMMARY.fullmatch(key(next(c for c in cells if c.strip()))))
    ):
        end -= 1
    # A summary is judged against the rows above all of them.
    while end < len(body) and not is_remark(body[end][1]) and not _summarises(body[end][1], body[start:end]):
        end += 1
    comments = {line for line, cells in body[start:end] if cells[0][:1] == "#" and is_remark(cells)}
    for lines, kind in (
        ([line for line, _ in body[:start]], "a row of units"),
        (sorted(comments), "comments"),
        ([line for line, _ in body[end:]], "a summary or footnote"),
    ):
        if lines:
            note(f"{path}, {listed(lines)}: skipped as {kind}.")
    return [row for row in body[start:end] if row[0] not in comments]


_POINT = re.compile(r"\s*(?:SRID=\d+;)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*([^\s(),]+)\s+([^\s(),]+)[^(),]*\)+\s*", re.I)


def with_points(header: list[str], body: list[Row]) -> list[str]:
    """The header, with x and y added to it and to the rows if a column holds points as well-known text."""
    column = next((j for j, cell in enumerate(body[0][1]) if _POINT.fullmatch(cell)), None)
    if column is None or any(set(pair) <= set(map(bare, header)) for pair in USUAL_COLUMNS):
        return header
    for _, cells in body:
        cells += found.groups() if (found := _POINT.fullmatch(cells[column])) else [cells[column]] * 2
    return [*header, "x", "y"]
