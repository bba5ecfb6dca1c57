"""Writing tables that are safe to open in a spreadsheet, and plain bytes."""

import csv
import io
from collections.abc import Sequence

from ._destination import Destination
from ._numbers import is_number
from ._paths import ending_of
from ._transaction import submit, submit_printed
from ._workbook_writing import put_sheet

# If the shell has sent standard output to a file, these names are links to it, and it must not be replaced.
_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1")

# A spreadsheet runs a cell as a formula if it starts with one of these.
_FORMULA_STARTS = "=+-@"


def _escaped(cell: str) -> str:
    """The cell, behind an apostrophe if a spreadsheet would run it as a formula."""
    text = cell.strip()
    if len(text) > 1 and text[0] in _FORMULA_STARTS and not is_number(text):
        return f"'{cell}"
    return cell


def unescaped(cell: str) -> str:
    """The cell without an apostrophe that was added when it was written."""
    if cell.startswith("'") and _escaped(cell[1:]) == cell:
        return cell[1:]
    return cell


def _delimited_text(rows: Sequence[Sequence[str]], delimiter: str) -> str:
    """The rows as CSV, with LF at the end of each."""
    lines = []
    for row in rows:
        # The writer keeps its own terminator, CRLF, because it then quotes cells that hold either character.
        stream = io.StringIO()
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerow(map(_escaped, row))
        lines.append(stream.getvalue().removesuffix("\r\n") + "\n")
    return "".join(lines)


def write_bytes(path: str, data: bytes) -> None:
    submit(Destination.of(path), lambda draft: draft.write_bytes(data))


def write_rows(path: str | None, rows: Sequence[Sequence[str]], delimiter: str = ",", mark: bool = False) -> None:
    """Write a sheet if the path ends in .xlsx, and else UTF-8 text. Without a path, it goes to standard output.

    `mark` adds the byte-order mark that Excel needs to read letters beyond ASCII, to a file that has any.
    """
    if path and ending_of(path) == ".xlsx":
        output = Destination.of(path)
        submit(output, lambda draft: put_sheet(draft, output.table, rows))
        return

    text = _delimited_text(rows, delimiter)
    if not path or path in _STANDARD_OUTPUT:
        submit_printed(text.encode())
    elif mark and not text.isascii():
        write_bytes(path, text.encode("utf-8-sig"))
    else:
        write_bytes(path, text.encode())
