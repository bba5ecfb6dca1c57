"""A square matrix whose rows are computed on demand."""

from collections.abc import Callable

import numpy as np

from ..._support.checks import Array

# Once the single rows hold this many numbers (160 MB), all but the wanted ones are forgotten.
_MOST_CACHED_ENTRIES = 2e7


class RowCache:
    """The rows of a (size, size) matrix: each computed when first asked for, or all at once by `fill`.

    `whole` is the matrix after `fill`, and None before. The functions that compute rows are passed in each call and
    not stored, since a reference back to their owner would keep its large arrays alive.
    """

    def __init__(self, size: int) -> None:
        self.whole: Array | None = None
        self._size = size
        self._single_rows: dict[int, Array] = {}

    def fill(self, compute_matrix: Callable[[], Array]) -> None:
        """Compute the whole matrix, unless that was done before."""
        if self.whole is None:
            self.whole = compute_matrix()
            self._single_rows = {}

    def get(self, indices: Array, compute_rows: Callable[[Array], Array]) -> Array:
        """A new (len(indices), size) array of these rows. `compute_rows` is called with those that are missing."""
        if self.whole is not None:
            return self.whole.take(indices, axis=0)

        wanted = indices.tolist()
        rows = self._single_rows
        if len(rows) * self._size > _MOST_CACHED_ENTRIES:
            rows = {index: rows[index] for index in wanted if index in rows}
            self._single_rows = rows

        distinct = dict.fromkeys(wanted)
        missing = [index for index in distinct if index not in rows]
        if missing:
            computed = compute_rows(np.array(missing))
            rows.update(zip(missing, computed, strict=True))
        # The reshape gives an empty selection its width.
        return np.array([rows[index] for index in wanted]).reshape(len(wanted), self._size)
