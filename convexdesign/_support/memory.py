"""Refusing arrays that cannot fit, before any work is spent on them."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_BYTES_PER_FLOAT = 8.0
# Up to this many bytes (256 MiB) are taken to fit, so that small calls need not ask the system.
_ALWAYS_FITS = 2**28
# Bytes of memory (64 GiB) where the system does not say. It is generous, so that only hopeless sizes are refused.
_ASSUMED_MEMORY = 2**36
# Where Linux states the limit of a container.
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def check_memory(rows: int, columns: int, what: str, remedy: str, *, copies: int = 1) -> None:
    """Refuse `what` if `copies` float arrays of that shape exceed the memory."""
    needed = _BYTES_PER_FLOAT * rows * columns * copies
    if needed <= _ALWAYS_FITS:
        return
    available = _available_bytes()
    if needed > available:
        raise InputError(
            f"{what} takes arrays of {rows:,} x {columns:,} numbers, {needed / 1e9:,.1f} GB in all, and there are "
            f"{available / 1e9:,.1f} GB of memory. {remedy}"
        )


def _available_bytes() -> float:
    """The least of the machine's memory, this process's limit and its container's limit."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY
    import resource  # Windows lacks this module.

    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    process, _ = resource.getrlimit(resource.RLIMIT_AS)
    limits = [machine, process]
    # Outside a container the file is missing, and in one without a limit it holds "max".
    with suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    # A negative number stands for no limit.
    actual_limits = [limit for limit in limits if limit > 0]
    return min(actual_limits, default=_ASSUMED_MEMORY)
