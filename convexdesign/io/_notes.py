"""Telling the user what was assumed or left out."""

import warnings
from collections.abc import Sequence

from ..errors import DesignWarning

# Further rows are only counted, so that a message stays one line.
_MOST_ROWS_LISTED = 8


def note(message: str) -> None:
    """Issue a `DesignWarning`, which the command line prints as a note."""
    warnings.warn(message, DesignWarning, stacklevel=1)


def listed(numbers: Sequence[int]) -> str:
    """Row numbers in words, such as "row 4" or "rows 4, 7 and 9"."""
    items = [str(number) for number in numbers[:_MOST_ROWS_LISTED]]
    if len(numbers) > _MOST_ROWS_LISTED:
        items.append(f"{len(numbers) - _MOST_ROWS_LISTED} more")
    if len(items) == 1:
        return f"row {items[0]}"
    return f"rows {', '.join(items[:-1])} and {items[-1]}"
