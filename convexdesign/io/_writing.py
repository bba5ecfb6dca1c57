"""Writing tables that are safe to open in a spreadsheet, and plain bytes."""

import csv
import io
from collections.abc import Sequence

from ._destination import Destination, ending_of
from ._numbers import is_number
from ._transaction import submit, submit_printed
from ._workbook import put_sheet

# If the shell has sent standard output to a file, these names are links to it, and it must not be replaced.
_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1")


def write_bytes(path: str, data: bytes) -> None:
    submit(Destination.of(path), lambda draft: draft.write_bytes(data))


def _inert(cell: str) -> str:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    text = cell.strip()
    return f"'{cell}" if len(text) > 1 and text[0] in "=+-@" and not is_number(text) else cell


def plain(cell: str) -> str:
    """The cell as it was before it was made inert."""
    return cell[1:] if cell.startswith("'") and _inert(cell[1:]) == cell else cell


def write_rows(path: str | None, rows: Sequence[Sequence[str]], delimiter: str = ",", mark: bool = False) -> None:
    """Write UTF-8 text, or a sheet. `mark` adds the byte-order mark that Excel needs for letters beyond ASCII."""
    if path and ending_of(path) == ".xlsx":
        output = Destination.of(path)
        submit(output, lambda draft: put_sheet(draft, output.table, rows))
        return
    lines = []
    for row in rows:
        # With CRLF as the terminator, the writer quotes cells that hold either character.
        csv.writer(line := io.StringIO(), delimiter=delimiter).writerow(map(_inert, row))
        lines.append(line.getvalue().removesuffix("\r\n") + "\n")
    text = "".join(lines)
    if not path or path in _STANDARD_OUTPUT:
        submit_printed(text.encode())
    else:
        write_bytes(path, text.encode("utf-8-sig" if mark and not text.isascii() else "utf-8"))
