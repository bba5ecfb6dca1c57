"""Numbers as people type them."""

import math
import re

_SIGNS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_PLAIN = {mark: re.compile(rf"[+-]?([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)([eE][+-]?[0-9]+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(\1[0-9]{{3}})*([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class Stored(str):
    """The text of a number that a workbook stores as one, so that no decimal mark applies to it."""


def parse(cell: str, mark: str) -> float | None:
    """The finite number in a cell when `mark` is the decimal mark, or None."""
    if not isinstance(cell, Stored) and not _PLAIN[mark].fullmatch(cell):
        cell = cell.translate(_SIGNS).strip().strip("\u200b\ufeff")
        if grouped := _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        elif not _PLAIN[mark].fullmatch(cell):
            return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def shown_mark(cell: str) -> str | None:
    """The decimal mark that a cell proves. 1.234 proves none: it could be a thousand and more."""
    if "." not in cell and "," not in cell:
        return None
    dot, comma = parse(cell, "."), parse(cell, ",")
    return None if (dot is None) == (comma is None) else "." if comma is None else ","


def degrees(cell: str) -> Stored | None:
    """An angle that is given with a hemisphere, or in degrees, minutes and seconds, as a number."""
    number, text = r"(\d+(?:[.,]\d+)?)", cell.translate(_SIGNS).strip().upper()
    found = re.fullmatch(
        rf"([NSEW+-]?)\s*{number}(?:[°ºD:\s]+{number}(?:['\u2032M:\s]+{number})?)?[°º'\"\u2032\u2033\u201d\s]*([NSEW]?)",
        text,
    )
    if found is None or (found[1] and found[5]):
        return None
    parts = [float(part.replace(",", ".")) for part in found.groups()[1:4] if part]
    sign = -1 if (found[1] or found[5]) in ("S", "W", "-") else 1
    return Stored(sign * sum(part / 60**k for k, part in enumerate(parts))) if max(parts[1:], default=0) <= 60 else None
