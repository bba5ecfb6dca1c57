"""Columns of points in well-known text (WKT), such as POINT (5 52), which a GIS writes when it exports a CSV."""

import re

from ._rows import Row
from ._titles import USUAL_COORDINATES, bare_name

_POINT = re.compile(
    r"""
    \s* (?:SRID=\d+;)?  # PostGIS puts the coordinate system first.
    (?:MULTI)? POINT \s* Z?M? \s*
    \(+ \s*
    (?P<x> [^\s(),]+ ) \s+ (?P<y> [^\s(),]+ )
    [^(),]*  # A height or a measure, but no second point.
    \)+ \s*
    """,
    re.IGNORECASE | re.VERBOSE,
)


def is_point(cell: str) -> bool:
    return _POINT.fullmatch(cell) is not None


def _names_coordinates(header: list[str]) -> bool:
    names = {bare_name(title) for title in header}
    return any(names.issuperset(pair) for pair in USUAL_COORDINATES)


def add_point_columns(header: list[str], body: list[Row]) -> None:
    """Append the columns x and y to the header and the rows, if a column holds points and no others are coordinates."""
    _, first_cells = body[0]
    point_columns = [column for column, cell in enumerate(first_cells) if is_point(cell)]
    if not point_columns or _names_coordinates(header):
        return
    header.extend(["x", "y"])
    for _, cells in body:
        cell = cells[point_columns[0]]
        point = _POINT.fullmatch(cell)
        if point:
            cells.extend(point.group("x", "y"))
        else:
            # The cell is refused, and shown, when the coordinates are read as numbers.
            cells.extend([cell, cell])
