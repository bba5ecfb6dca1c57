"""From an .xlsx workbook to the rows of its sheets."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._support.runtime import require
from ..errors import InputError
from ..space import key
from . import _limits
from ._numbers import Stored
from ._rows import Row, filled_rows

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def workbook_rows(data: bytes, path: str, title: str | None) -> dict[str, list[Row]]:
    """The rows of each visible sheet by its title, or those of the sheet `title` alone."""
    openpyxl = require("openpyxl", "xlsx", "Reading .xlsx files")
    try:
        _check_unpacked_size(data, path)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles and extensions, not values.
            # With `data_only`, a formula gives its saved value.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows_by_title = {}
            for sheet in _chosen_sheets(book, path, title):
                rows_by_title[sheet.title] = filled_rows(_sheet_rows(sheet), path)
            return rows_by_title
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail in any of openpyxl's parsers.
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None


def _check_unpacked_size(data: bytes, path: str) -> None:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(part.file_size for part in archive.infolist())
    if size > _limits.MAX_BYTES:
        raise _limits.too_large(path, f"{_limits.MAX_BYTES // 10**6} MB when unpacked")


def _chosen_sheets(book: Workbook, path: str, title: str | None) -> list[ReadOnlyWorksheet]:
    """The sheet of that title, even if it is hidden; without a title, all visible ones."""
    if title:
        sheets = [sheet for sheet in book.worksheets if key(sheet.title) == key(title)]
    else:
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not sheets:
        raise InputError(f"{path} has no sheet {title!r}; it has {', '.join(book.sheetnames)}.")
    return sheets


def _sheet_rows(sheet: ReadOnlyWorksheet) -> Iterator[Row]:
    sheet.reset_dimensions()  # The size that a sheet states is often wrong.
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_cell_text(value) for value in values]


def _cell_text(value: object) -> str:
    """A cell's value as text, in which a number stays marked as one."""
    if type(value) in (int, float):  # `isinstance` would take True for a number.
        return Stored(value)
    if value is None:
        return ""
    if hasattr(value, "year"):  # A date comes as its midnight.
        return str(value).removesuffix(" 00:00:00")
    return str(value)
