"""Refusing arrays that cannot fit, before any work is spent on them."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_ALWAYS_FITS = 2**28  # Bytes for which the system is not asked.
_ASSUMED = 2**36  # Bytes of memory, where the system does not say.


def _available() -> float:
    """The least of the machine's memory, its container's limit and this process's limit, in bytes."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with suppress(OSError, ValueError):  # No container, or one without a limit.
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((limit for limit in limits if limit > 0), default=_ASSUMED)


def check_memory(rows: int, columns: int, what: str, remedy: str, *, copies: int = 1) -> None:
    """Refuse `what` if this many float arrays of that shape exceed the memory."""
    if (needed := 8.0 * rows * columns * copies) > _ALWAYS_FITS and needed > (there := _available()):
        raise InputError(
            f"{what} takes arrays of {rows:,} x {columns:,} numbers, {needed / 1e9:,.1f} GB in all, and there are "
            f"{there / 1e9:,.1f} GB of memory. {remedy}"
        )
