"""From a file of any format to a table."""

import io
from collections.abc import Sequence
from itertools import islice

from ..errors import InputError
from . import _reading
from ._gis import driver_of, read_gis
from ._layout import data_rows, find_header, gslib, headless_width, width_of, with_header, with_points
from ._reading import DELIMITERS, Row, decode, filled, read_bytes, split_sheet, text_rows, too_large, workbook_rows
from ._table import Format, Table


def _text_table(data: bytes, path: str, wanted: Sequence[str], options: Format) -> Table:
    text, encoding = decode(data, path, options.encoding)
    declared = text[4] if text[:4].lower() == "sep=" and text[5:6] in ("\r", "\n") else None
    if gslib(list(islice(io.StringIO(text), 1000))) is not None:
        _check_cells(text, " ", path)
        return _table(path, gslib(text.splitlines()) or [], wanted, ",", encoding, options)

    def sureness(delimiter: str) -> tuple[float, int]:
        try:
            rows = filled(islice(text_rows(text, delimiter, path), 1000), path)
        except InputError:  # Reported below, if no other delimiter fits.
            return (1, 0) if delimiter != " " else (0, 0)
        sure, width, position = find_header(rows, wanted)
        if not sure:  # A comma may be a decimal mark, so any other delimiter that fits comes first.
            return (0.5 + 0.1 * (delimiter != ","), count) if (count := headless_width(rows)) > 1 else (0, count)
        widths = [width_of(cells) for _, cells in rows[position + 1 :]]
        if delimiter == " " and 2 * widths.count(width) <= len(widths):
            return 0, 0
        # One column of decimal commas looks like rows that are wider than their header.
        return sure - 0.6 * (width == 1 and sure == 1), width - (width == 1 and max(widths, default=0) > 1)

    delimiter = declared or max((*DELIMITERS, " "), key=sureness)
    _check_cells(text, delimiter, path)
    rows = filled(text_rows(text, delimiter, path), path)[bool(declared) :]
    return _table(path, rows, wanted, delimiter.strip(" ") or ",", encoding, options)


def _check_cells(text: str, delimiter: str, path: str) -> None:
    """From the number of delimiters, before any cell takes memory. Quotes may hold some, so those are counted later."""
    single = text.count(" ") - 2 * text.count("  ") if delimiter == " " else text.count(delimiter)
    if single + text.count("\n") > _reading.MAX_CELLS + 1 and '"' not in text[1000:]:
        raise too_large(path, f"{_reading.MAX_CELLS:,} cells")


def _table(path: str, rows: list[Row], wanted: Sequence[str], delimiter: str, encoding: str, options: Format) -> Table:
    sure, width, position = find_header(rows, wanted)
    if not sure and headless_width(rows):
        rows = with_header(rows, path)
        sure, width = 1, len(rows[0][1])
    if not sure or position + 1 == len(rows):
        raise InputError(
            f"{path} needs a row of column names with rows of numbers below it, separated by commas, semicolons, "
            "tabs or spaces; none was found."
        )
    line, header = rows[position]
    if len(body := data_rows(rows[position + 1 :], path)) > _reading.MAX_ROWS:
        raise too_large(path, f"{_reading.MAX_ROWS:,} rows")
    # A column without a name is kept, if the header has a cell for it and some row fills it.
    if len(header) > width:
        width = min(len(header), max(width, *(width_of(cells) for _, cells in body)))
    for number, cells in body:
        if len(cells) > width and width_of(cells) > width:
            raise InputError(
                f"{path}, row {number}, column {width_of(cells)}: the header in row {line} has only {width} columns. "
                f"Put quotes around cells that hold {delimiter!r}."
            )
        cells[:] = cells[:width] + [""] * (width - len(cells))
    return Table(path, with_points(header[:width], body), body, delimiter, encoding, options.decimal)


def read_table(path: str, wanted: Sequence[str], options: Format) -> Table:
    """The table in a text, .xlsx or GIS file. `wanted` names columns that tell the header from a title above it."""
    file, sheet = split_sheet(path)
    if (driver := driver_of(file)) is not None:
        return read_gis(file, sheet, driver, options)
    data = read_bytes(file)
    if not data.startswith(b"PK\x03\x04"):
        return _text_table(data, path, wanted, options)
    sheets = workbook_rows(data, file, sheet)
    sureness = {title: find_header(rows, wanted)[0] for title, rows in sheets.items()}
    best = [title for title, sure in sureness.items() if sure == max(sureness.values())]
    if len(best) > 1 and sureness[best[0]]:
        raise InputError(f"{path} has tables on the sheets {', '.join(best)}. Choose one, as in '{path}:{best[0]}'.")
    return _table(path, sheets[best[0]], wanted, ",", "xlsx", options)
