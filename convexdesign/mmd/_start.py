"""Reading the `start` of `mmd_design`, which is a design, its indices or its points.

It is read in two steps. Its points are needed before the candidates are drawn, so that they can join them. Its indices
can be found only afterwards.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_indices
from .._support.linalg import row_labels
from ..errors import InputError
from ..search import NOTHING, Design
from ..space import Target, as_points, first_named
from ._request import Request


def read_start_points(request: Request, target: Target | ArrayLike) -> Array | None:
    """The start's points. None if there is no start, or it is given by indices among candidates that the user knows."""
    start = request.start
    if start is None:
        return None
    if _holds_indices(start):
        if not request.draws_candidates(target):
            return None
        # Among drawn candidates indices mean nothing, but a design has its points too.
        if not isinstance(start, Design):
            raise InputError("start holds indices, but no candidates were given. Give its points, or candidates.")
    like = first_named(target, request.candidates, request.existing)
    return as_points(start, "start", dim=getattr(target, "dim", None), like=like)


def _holds_indices(start: ArrayLike | Design) -> bool:
    """Whether the start, or its `indices`, is a list of whole numbers. A list of floats holds points on a line."""
    array = np.asarray(getattr(start, "indices", start))
    if array.ndim != 1:
        return False
    return array.dtype.kind in "iu" or len(array) == 0


def read_start_indices(start: ArrayLike | Design | None, start_points: Array | None, candidates: Array) -> Array:
    """The start's indices among the (N, d) candidates. `start_points` is what `read_start_points` returned."""
    if start is None:
        start = NOTHING
    elif start_points is not None:
        start = _rows_at(start_points, candidates)
    elif isinstance(start, Design) and start.points is not None:
        # The design may have been chosen among other candidates, to which its indices belong.
        rows = np.minimum(np.asarray(start.indices), len(candidates) - 1)
        if not np.array_equal(candidates[rows], start.points):
            start = _rows_at(start.points, candidates)
    return as_indices(start, "start", len(candidates))


def _rows_at(points: Array, candidates: Array) -> Array:
    """The indices of the candidates at these points. Equal points take equal rows in turn, while there are any."""
    size = len(candidates)
    points = as_points(points, "start", dim=candidates.shape[1])
    # Each row is labelled with the index of the first one that equals it.
    labels = row_labels(np.vstack([candidates, points]))
    rows = labels[size:]
    if rows.max() >= size:
        raise InputError(f"Point {rows.argmax()} of start is not a candidate. Add it to them, or give indices.")

    repeated_labels = np.flatnonzero(np.bincount(rows) > 1)
    for label in repeated_labels:
        slots = np.flatnonzero(rows == label)
        equal_rows = np.flatnonzero(labels[:size] == label)
        # If the rows run out they recur, and the rules then refuse the start.
        rows[slots] = np.resize(equal_rows, len(slots))
    return rows
