"""Identifiers that stand for the factors in conditions and formulas.

A factor may be called "Temp (°C)", which no parser takes for a name. So each name is replaced by an identifier before
a text is parsed, and put back in whatever the user gets to see.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from ...errors import InputError


def symbol(position: int) -> str:
    """The identifier of the factor at this position."""
    # The closing underscore keeps the symbol of factor 1 from being found inside that of factor 10.
    return f"factor_{position}_"


def with_symbols(text: str, names: Sequence[str]) -> str:
    """The text with an identifier for each factor's name, bare or in backticks. Strings and calls are left alone."""
    # An accented letter can be typed as one character or as two, so the text and the names get the same form.
    positions = {unicodedata.normalize("NFC", name): position for position, name in enumerate(names)}
    normal_text = unicodedata.normalize("NFC", text)

    def replacement(match: re.Match[str]) -> str:
        name = match["in_backticks"] or match["bare"]
        if name is None:
            return match[0]
        if name not in positions:
            raise InputError(f"{text!r} names {name!r}, which is no factor; the factors are {list(names)}.")
        return symbol(positions[name])

    return re.sub(_name_pattern(positions), replacement, normal_text)


def with_names(text: str, names: Sequence[str]) -> str:
    """The text with each factor's name in place of its identifier."""
    return re.sub(r"factor_(\d+)_", lambda match: names[int(match[1])], text)


def _name_pattern(names: Iterable[str]) -> str:
    """A regular expression for a name in backticks, one of these names without them, or a string."""
    # The longest come first, so that "flow rate" is not read as "flow".
    longest_first = sorted(names, key=len, reverse=True)
    # A name without a letter, such as "2", could be a number. It counts only in backticks.
    escaped = [re.escape(name) for name in longest_first if re.search(r"[^\W\d]", name)]
    if escaped:
        any_name = "|".join(escaped)
    else:
        any_name = "(?!)"  # This matches nothing.

    in_backticks = r"`(?P<in_backticks>[^`]*)`"
    # A bare name is no part of a longer word, no attribute, and no function that is being called.
    bare = rf"(?<![\w.])(?P<bare>{any_name})(?![\w(])"
    # Strings are matched whole, so that no name is found inside them.
    string = r""""[^"]*"|'[^']*'"""
    return f"{in_backticks}|{bare}|{string}"
