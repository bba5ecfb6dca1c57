"""How the runs of an experiment divide into blocks, and which of them are settled beforehand."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._support.checks import Array, as_count
from ..errors import InputError
from ..io import Table
from ..space import key
from .regions import Region, as_columns, settings_of


class Layout:
    """The plan of n new runs in `block_count` blocks, beside any existing runs. Blocks are numbered from 0.

    A new run is of one of three kinds, and each kind has an array with the block of each of its runs:

    - `free_blocks`: the runs that the search chooses.
    - `centre_blocks`: the centre points, whose settings are `centres`.
    - `replicate_blocks`: the runs that repeat a free run.

    The `existing` runs lie in `existing_blocks`, which come after the new ones. Row b of `contrasts` holds the
    regressors of the block effects for a run in block b. `blocked` says whether the user asked for blocks, and the run
    sheet then numbers them from `first_block_number`. The centre points and the existing runs are `settled` before
    the search.
    """

    def __init__(
        self,
        region: Region,
        n: int,
        *,
        blocks: int | Sequence[int] | None,
        existing: object,
        centre_points: int,
        replicates: int,
    ) -> None:
        sizes = _block_sizes(blocks, n)
        centre_count = as_count(centre_points, "centre_points", least=0)
        replicate_count = as_count(replicates, "replicates", least=0)
        # Every block needs a free run.
        if centre_count + replicate_count > n - len(sizes):
            raise InputError(
                f"n is {n}, which the centre points and replicates use up. They count among the n, so raise it."
            )
        if blocks is not None and "block" in map(key, region.names):
            raise InputError("A factor is named 'block', like the column that blocks= adds. Rename it.")

        self.n = n
        self.blocked = blocks is not None
        self.block_count = len(sizes)

        # Dealing the runs to the blocks in turn shares out each kind evenly.
        dealt = _dealt_in_turn(sizes)
        kinds = np.split(dealt, [centre_count, centre_count + replicate_count])
        self.centre_blocks, self.replicate_blocks, self.free_blocks = kinds

        # Successive centre points differ in their categories, so each block takes a stretch of them.
        by_block = np.argsort(self.centre_blocks, kind="stable")
        self.centres = region.centres(centre_count)[np.argsort(by_block)]

        self._place_existing(existing, region)
        self.contrasts = _block_contrasts(np.bincount(np.r_[dealt, self.existing_blocks]))
        self.settled = np.vstack([self.centres, self.existing])
        self.settled_contrasts = self.contrasts[np.r_[self.centre_blocks, self.existing_blocks]]

    def _place_existing(self, existing: object, region: Region) -> None:
        """Read the existing runs. Beside new blocks they keep their own, and the new ones are numbered after those."""
        if existing is None:
            self.existing = region.sample[:0]
        else:
            self.existing = settings_of(existing, region.factors, "existing")
        self.existing_blocks = np.zeros(len(self.existing), np.intp)
        self.first_block_number = 1
        if not self.blocked or not len(self.existing):
            return

        names, positions = np.unique(_existing_block_names(existing, region), return_inverse=True)
        self.existing_blocks += self.block_count + positions
        self.first_block_number += _last_block_number(names)


def _block_sizes(blocks: int | Sequence[int] | None, n: int) -> list[int]:
    """The number of runs in each block, from the argument `blocks`."""
    if blocks is None:
        return [n]

    if np.ndim(blocks) == 0:
        count = as_count(blocks, "blocks")
        if count > n:
            raise InputError(f"blocks is {count}, but there are only {n} runs. Use fewer blocks.")
        size, spare = divmod(n, count)
        return [size + 1] * spare + [size] * (count - spare)

    assert not isinstance(blocks, int)
    sizes = [as_count(size, "A block's size") for size in blocks]
    if sum(sizes) != n:
        raise InputError(f"blocks lists sizes that add up to {sum(sizes)}, but n is {n}. Make them agree.")
    return sizes


def _dealt_in_turn(sizes: list[int]) -> Array:
    """A block for each run, in an order whose every stretch holds the blocks about in proportion to their sizes."""
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    # Each block spreads its runs evenly over the interval from 0 to 1.
    turns = np.concatenate([(np.arange(size) + 0.5) / size for size in sizes])
    return blocks[np.argsort(turns, kind="stable")]


def _block_contrasts(run_counts: Array) -> Array:
    """The (B, B - 1) regressors of the effects of B blocks, which are uncorrelated and have unit variance.

    They average to zero over the runs, so the model's own terms describe the mean block.
    """
    orthonormal = linalg.null_space(np.sqrt(run_counts)[None])
    return orthonormal * np.sqrt(run_counts.sum() / run_counts)[:, None]


def _existing_block_names(existing: object, region: Region) -> list[str]:
    """The column "block" of the existing runs, as text. Without that column, one name stands for them all."""
    columns = as_columns(existing, region.names)
    if isinstance(columns, Table):
        if columns.has("block"):
            return [str(label) for label in columns.texts("block")]
    elif columns is not None:
        for title in columns:
            if key(title) == "block":
                return [str(label) for label in columns[title]]
    return ["1"]


def _last_block_number(names: Array) -> int:
    """The largest number among the distinct names of some blocks, and at least their count."""
    last = len(names)
    for name in names:
        digits = name.removesuffix(".0")
        if digits.isdecimal():
            last = max(last, int(digits))
    return last
