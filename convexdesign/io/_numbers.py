"""Numbers as people type them: with either decimal mark, with thousands marks, or as angles."""

import math
import re

# What word processors and localised spreadsheets put in the place of plain characters.
_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    }
)
# `str.strip` does not count these as white space.
_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"


def _plain_pattern(mark: str) -> re.Pattern[str]:
    """Matches 12, -1.5 or .5e3. `float` alone would also take nan, 1_000 and the digits of other scripts."""
    digits = rf"([0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)"
    exponent = r"([eE][+-]?[0-9]+)?"
    return re.compile(rf"[+-]?{digits}{exponent}")


def _grouped_pattern(mark: str, other_mark: str) -> re.Pattern[str]:
    """Matches 1,234,567.8, 1 234 or 1'234. Its first group is the thousands mark, which must not vary."""
    leading_digits = r"[1-9][0-9]{0,2}"
    first_thousands = rf"([{other_mark} '])[0-9]{{3}}"
    further_thousands = r"(\1[0-9]{3})*"
    fraction = rf"([{mark}][0-9]*)?"
    return re.compile(rf"[+-]?{leading_digits}{first_thousands}{further_thousands}{fraction}")


# Both are looked up by the decimal mark.
_PLAIN = {".": _plain_pattern("."), ",": _plain_pattern(",")}
_GROUPED = {".": _grouped_pattern(".", ","), ",": _grouped_pattern(",", ".")}

_ANGLE = re.compile(
    r"""
    (?P<before> [NSEW+-]? ) \s*
    (?P<degrees> \d+ (?:[.,]\d+)? )
    (?:
        [°ºD:\s]+ (?P<minutes> \d+ (?:[.,]\d+)? )
        (?: ['\u2032M:\s]+ (?P<seconds> \d+ (?:[.,]\d+)? ) )?
    )?
    [°º'"\u2032\u2033\u201d\s]*  # The sign of the last part: a degree, a prime or a quotation mark.
    (?P<after> [NSEW]? )
    """,
    re.VERBOSE,
)
# Minutes in a degree, and seconds in a minute.
_SEXAGESIMAL = 60


class Stored(str):
    """The text of a number that a workbook or GIS file stores as one, so that no decimal mark applies to it."""


def parse(cell: str, mark: str) -> float | None:
    """The finite number in a cell when `mark` is the decimal mark, or None."""
    # Nearly every cell is plain, and is spared the cleaning.
    if not isinstance(cell, Stored) and not _PLAIN[mark].fullmatch(cell):
        cell = cell.translate(_TYPOGRAPHY).strip().strip(_INVISIBLE)
        grouped = _GROUPED[mark].fullmatch(cell)
        if grouped:
            thousands_mark = grouped[1]
            cell = cell.replace(thousands_mark, "")
        elif not _PLAIN[mark].fullmatch(cell):
            return None
    value = float(cell.replace(",", "."))
    if not math.isfinite(value):
        return None
    return value


def is_number(cell: str) -> bool:
    """Whether the cell holds a number with either decimal mark."""
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def proved_mark(cell: str) -> str | None:
    """The decimal mark that a cell proves. 1.234 proves none: it could be a thousand and more."""
    if "." not in cell and "," not in cell:
        return None
    fits_point = parse(cell, ".") is not None
    fits_comma = parse(cell, ",") is not None
    if fits_point == fits_comma:
        return None
    return "." if fits_point else ","


def parse_angle(cell: str) -> Stored | None:
    """The decimal degrees of an angle with a hemisphere or with minutes and seconds, such as 46°30'36"S; or None."""
    text = cell.translate(_TYPOGRAPHY).strip().upper()
    angle = _ANGLE.fullmatch(text)
    if angle is None:
        return None
    if angle["before"] and angle["after"]:  # As in -46 S, where it is unclear whether the two cancel.
        return None

    typed_parts = angle.group("degrees", "minutes", "seconds")
    parts = [float(part.replace(",", ".")) for part in typed_parts if part]
    if any(part > _SEXAGESIMAL for part in parts[1:]):
        return None
    degrees = sum(part / _SEXAGESIMAL**place for place, part in enumerate(parts))

    direction = angle["before"] or angle["after"]
    if direction in ("S", "W", "-"):
        return Stored(-degrees)
    return Stored(degrees)
