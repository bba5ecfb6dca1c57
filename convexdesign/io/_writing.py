"""Writing results: atomically, never over an input, and safe to open in a spreadsheet."""

import csv
import io
import os
import shutil
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path

from .._runtime import require
from ..errors import InputError
from ._numbers import Stored, is_number, parse
from ._reading import split_sheet

_OTHER_FORMATS = {
    f".{name}"
    for names in (
        "gpkg shp geojson json kml kmz gml gpx fgb gdb dbf dxf tif tiff nc sqlite db",
        "xls xlsm xlsb ods parquet feather rds npy npz mat h5 zip gz pdf png jpg svg docx html xml",
    )
    for name in names.split()
}


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str | None]) -> None:
    """Refuse now what would fail, or destroy data, after the work is done."""
    taken = [Path(split_sheet(path)[0]) for path in inputs if path not in (None, "-") and path]
    for path in (Path(output) for output in outputs if output and output != "-"):
        for other in taken:
            if path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other)):
                raise InputError(f"Writing {path} would overwrite {other}. Choose another name for the output.")
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder, or its folder does not exist.")
        if path.suffix.lower() == ".xlsx":
            require("openpyxl", "xlsx", "Writing .xlsx files")
        taken.append(path)


def check_format(path: str | None, also: Sequence[str] = ()) -> None:
    """Refuse a name that promises a format other than text, .xlsx or one of `also`."""
    if (ending := Path(path or "").suffix.lower()) in _OTHER_FORMATS and ending not in also:
        raise InputError(
            f"Cannot write {path}: that format is not written here. Use {', '.join(['.csv', '.xlsx', *also])}."
        )


def write_bytes(path: str, data: bytes) -> None:
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device cannot be replaced.
        Path(path).write_bytes(data)
        return
    final = Path(path).resolve()
    partial = final.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if final.exists():
            shutil.copymode(final, partial)
        os.replace(partial, final)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        partial.unlink(missing_ok=True)


def _inert(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    text = cell.strip()
    return f"'{cell}" if len(text) > 1 and text[0] in "=+-@" and not is_number(text) else cell


def plain(cell: str) -> str:
    """The cell as it was before it was made inert."""
    return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell


def _workbook(rows: Sequence[Sequence[str]]) -> bytes:
    book = require("openpyxl", "xlsx", "Writing .xlsx files").Workbook()
    for i, row in enumerate(rows, start=1):
        for j, text in enumerate(row, start=1):
            # A number is stored as one only if that loses nothing that was typed, such as the zeros of 007.
            number = parse(text, ".")
            exact = number is not None and (
                isinstance(text, Stored) or (len(text) < 25 and text in (repr(number), f"{number:.15g}"))
            )
            cell = book.active.cell(i, j, number if exact else "".join(c for c in text if c >= " " or c in "\t\n\r"))
            if not exact:
                cell.data_type = "s"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def write_rows(path: str | None, rows: Sequence[Sequence[str]], delimiter: str = ",", mark: bool = False) -> None:
    """Write UTF-8 text, or a workbook. `mark` adds the byte-order mark that Excel needs for letters beyond ASCII."""
    if path is not None and path.lower().endswith(".xlsx"):
        return write_bytes(path, _workbook(rows))
    lines = []
    for row in rows:
        # With CRLF as the terminator, the writer quotes cells that hold either character.
        csv.writer(line := io.StringIO(), delimiter=delimiter).writerow(map(_inert, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    text = "".join(lines)
    if path not in (None, "-") and path:
        return write_bytes(path, text.encode("utf-8-sig" if mark and not text.isascii() else "utf-8"))
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()
