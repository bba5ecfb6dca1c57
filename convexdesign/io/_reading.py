"""From the bytes of a file to rows of text cells."""

import codecs
import csv
import io
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice

from .._support.runtime import require
from ..errors import DesignWarning, InputError
from ..space import key
from ._numbers import Stored

MAX_BYTES = 100_000_000
MAX_ROWS = 1_100_000
MAX_CELLS = 20_000_000
_AROUND = 300  # Rows above and below a table, which do not count.
DELIMITERS = (",", ";", "\t", "|")
Row = tuple[int, list[str]]  # The row's number in the file, and its cells.

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def too_large(path: str, limit: str) -> InputError:
    return InputError(f"{path} holds more than {limit}, the limit. Thin it out, or use the Python library.")


def split_sheet(path: str) -> tuple[str, str | None]:
    """The file and the sheet in "book.xlsx:sheet", or the layer in "area.gpkg:layer"."""
    named = re.fullmatch(r"(.*\.(?:xls[xm]|gpkg)):([^:/\\]+)", path, re.IGNORECASE)
    return (named[1], named[2]) if named and not os.path.exists(path) else (path, None)


def read_bytes(path: str) -> bytes:
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise too_large(path, f"{MAX_BYTES // 10**6} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
    return data


def decode(data: bytes, path: str, encoding: str | None) -> tuple[str, str]:
    """The text, and the encoding that was used. A byte-order mark wins over `encoding`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown; try utf-8, cp1252 or cp1250.") from None
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding} at byte {error.start}. Check --encoding.") from None
        # Numbers read alike in every code page; only the letters of other columns depend on this guess.
        encoding = "latin-1" if set(data) & {0x81, 0x8D, 0x8F, 0x90, 0x9D} else "cp1252"
        text = data.decode(encoding)
        message = f"{path} is not UTF-8, and was read as {encoding}. If letters look wrong, give --encoding."
        warnings.warn(message, DesignWarning, stacklevel=1)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text table. Save it as CSV or .xlsx.")
    return text, encoding or "utf-8"


def text_rows(text: str, delimiter: str, path: str) -> Iterator[Row]:
    # Space before a quoted cell is padding, but in any other cell it is kept as typed.
    padded = delimiter == " " or f'{delimiter} "' in text
    record: list[str] = []

    def lines() -> Iterator[str]:
        for one in io.StringIO(text, newline=""):
            record.append(one := one.replace("\t", " ").strip() + "\n" if delimiter == " " else one)
            yield one

    reader, line = csv.reader(lines(), delimiter=delimiter, skipinitialspace=padded), 1
    try:
        for cells in reader:
            if len(record) > 1:  # A stray quotation mark would swallow the rows below it without a word.
                list(csv.reader(record, delimiter=delimiter, skipinitialspace=padded, strict=True))
            yield line, cells
            line = reader.line_num + 1
            record.clear()
    except csv.Error:
        raise InputError(
            f"{path}, row {line}: a quotation mark is never closed, or a cell is far too long. Correct that row."
        ) from None


def workbook_rows(data: bytes, path: str, sheet: str | None) -> dict[str, list[Row]]:
    """The rows of each visible sheet, or of the named one."""
    openpyxl = require("openpyxl", "xlsx", "Reading .xlsx files")
    try:
        if sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise too_large(path, f"{MAX_BYTES // 10**6} MB when unpacked")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # About styles and extensions, not values.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [
                s for s in book.worksheets if (key(s.title) == key(sheet) if sheet else s.sheet_state == "visible")
            ]
            if not sheets:
                raise InputError(f"{path} has no sheet {sheet!r}; it has {', '.join(book.sheetnames)}.")
            found = {}
            for one in sheets:
                one.reset_dimensions()  # The stored size is often wrong.
                rows = ([_cell_text(value) for value in row] for row in one.iter_rows(values_only=True))
                found[one.title] = filled(enumerate(rows, start=1), path)
            return found
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail in any of openpyxl's parsers.
        raise InputError(f"{path} is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from None


def _cell_text(value: object) -> str:
    if type(value) in (int, float):
        return Stored(value)
    return "" if value is None else str(value).removesuffix(" 00:00:00") if hasattr(value, "year") else str(value)


def filled(rows: Iterator[Row], path: str) -> list[Row]:
    """The rows that are not blank."""
    kept, cells = [], 0
    for row in islice(rows, 2 * (MAX_ROWS + _AROUND)):
        if (cells := cells + len(row[1])) > MAX_CELLS:
            raise too_large(path, f"{MAX_CELLS:,} cells")
        if any(cell.strip() for cell in row[1]):
            kept.append(row)
    if len(kept) > MAX_ROWS + _AROUND or next(rows, None) is not None:
        raise too_large(path, f"{MAX_ROWS:,} rows")
    return kept
