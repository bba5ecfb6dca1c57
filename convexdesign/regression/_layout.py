"""How the runs of an experiment divide into blocks, and which of them are settled beforehand."""

from typing import Any

import numpy as np
from scipy import linalg

from .._support.checks import as_count
from ..errors import InputError
from ..io import Table
from ..space import key
from .regions import Region, as_columns, settings_of


class Layout:
    """The blocks of the `free` runs, the `centres` and the `replicates`; the `existing` runs and their blocks."""

    def __init__(self, region: Region, n: int, blocks: Any, existing: Any, centres: int, replicates: int) -> None:
        sizes = _sizes(blocks, n)
        centres, replicates = as_count(centres, "centre_points", least=0), as_count(replicates, "replicates", least=0)
        if centres + replicates > n - len(sizes):
            raise InputError(
                f"n is {n}, which the centre points and replicates use up. They count among the n, so raise it."
            )
        if blocks is not None and "block" in map(key, region.names):
            raise InputError("A factor is named 'block', like the column that blocks= adds. Rename it.")
        self.n, self.blocked, self.count = n, blocks is not None, len(sizes)
        # Dealing runs to the blocks in turn shares out each kind evenly.
        dealt = np.argsort(np.concatenate([(np.arange(size) + 0.5) / size for size in sizes]), kind="stable")
        dealt = np.repeat(np.arange(len(sizes)), sizes)[dealt]
        self.centre_blocks, self.replicates, self.free = np.split(dealt, [centres, centres + replicates])
        self.centres = region.centres(centres)[np.argsort(np.argsort(self.centre_blocks, kind="stable"))]
        self.existing = region.sample[:0] if existing is None else settings_of(existing, region.factors, "existing")
        self.existing_blocks = np.zeros(len(self.existing), np.intp)
        self.first = 1  # The number of the first new block.
        if self.blocked and len(self.existing):
            names, earlier = np.unique(_earlier_blocks(existing, region), return_inverse=True)
            self.existing_blocks += len(sizes) + earlier
            numbers = [int(name) for one in names if (name := one.removesuffix(".0")).isdecimal()]
            self.first += max([len(names), *numbers])
        counts = np.bincount(np.r_[dealt, self.existing_blocks])
        # Block effects average to zero over the runs, so the model's terms describe the mean block.
        self.contrasts = linalg.null_space(np.sqrt(counts)[None]) * np.sqrt(counts.sum() / counts)[:, None]


def _sizes(blocks: Any, n: int) -> list[int]:
    if np.ndim(blocks) == 0:
        if (count := 1 if blocks is None else as_count(blocks, "blocks")) > n:
            raise InputError(f"blocks is {count}, but there are only {n} runs. Use fewer blocks.")
        return [n // count + (block < n % count) for block in range(count)]
    if sum(sizes := [as_count(size, "A block's size") for size in blocks]) != n:
        raise InputError(f"blocks lists sizes that add up to {sum(sizes)}, but n is {n}. Make them agree.")
    return sizes


def _earlier_blocks(existing: Any, region: Region) -> list[str]:
    columns = as_columns(existing, region.names)
    if isinstance(columns, Table):
        labels = columns.texts("block") if columns.has("block") else None
    else:
        labels = next((columns[name] for name in columns if key(name) == "block"), None) if columns else None
    return ["1"] if labels is None else list(map(str, labels))
