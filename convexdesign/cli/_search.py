"""The options that every search of the library takes."""

import sys
from argparse import Namespace
from typing import TypedDict

from .._support.runtime import Deadline


class SearchOptions(TypedDict):
    rng: int
    n_jobs: int | None
    time_limit: float | None
    progress: bool


def search_options(args: Namespace, deadline: Deadline | None = None) -> SearchOptions:
    """The keyword arguments for a search. With a deadline, it gets only the time that earlier steps have left."""
    time_limit = args.time_limit
    if deadline is not None:
        time_limit = deadline.remaining()
    progress = sys.stderr.isatty() and not args.quiet
    return SearchOptions(rng=args.seed, n_jobs=args.jobs, time_limit=time_limit, progress=progress)
