"""Several criteria of the same weights, evaluated together."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ._base import Criterion
from ._forms import MaximumForm
from ._weighted import SeparateSum, Weighted
from .information._batches import Grouping, Stack, Stacked, grouped


class CriterionList:
    """The values, gradients and tables of transfers of K criteria. Those that are many and alike go in batches.

    Building the batches costs about as much as one evaluation of each criterion, so keep the list between calls.
    """

    def __init__(self, criteria: Sequence[Criterion]) -> None:
        self.criteria = criteria

    @cached_property
    def _grouping(self) -> Grouping:
        return grouped([(1.0, criterion) for criterion in self.criteria])

    def values(self, weights: ArrayLike, *, stop_at_infinity: bool = False) -> Array:
        """The (K,) values. With `stop_at_infinity`, others may be given as infinite if one is."""
        values = np.empty(len(self.criteria))
        for positions, stack in self._grouping.stacks:
            values[positions] = stack.values(weights, stop_at_infinity=stop_at_infinity)
        for position in self._grouping.separate:
            values[position] = self.criteria[position].value(weights)
        return values

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        """The gradients of the criteria at `members` in the weights at `columns`, one to a row. All must exist."""
        slopes = np.empty((len(members), len(columns)))
        missing = np.ones(len(members), bool)
        for positions, stack in self._grouping.stacks:
            roots = stack.roots(weights)
            if roots is None:
                continue
            place_in_stack = np.full(len(self.criteria), -1)
            place_in_stack[positions] = np.arange(len(positions))
            places = place_in_stack[members]
            in_stack = places >= 0
            slopes[in_stack] = stack.slopes(roots, places[in_stack], columns)
            missing[in_stack] = False
        for row in np.flatnonzero(missing):
            gradient = np.asarray(self.criteria[members[row]].gradient(weights))
            slopes[row] = gradient[columns]
        return slopes

    def mixture(self, members: Array, shares: Array) -> Criterion:
        """The sum of the criteria at `members` with these positive factors."""
        stacks, separate = self._grouping
        if separate or len(stacks) != 1:
            chosen = [self.criteria[member] for member in members]
            return Weighted(zip(shares.tolist(), chosen, strict=True))
        _, stack = stacks[0]
        scaled = []
        for member, share in zip(members, shares.tolist(), strict=True):
            scaled.append(stack.members[member]._replace(factor=share))
        return Stacked(Stack(scaled), SeparateSum)

    def transfer_blocks(
        self, weights: Array, sources: Array, targets: Array, amounts: Array
    ) -> Iterator[tuple[Array, Array | None]]:
        """`transfer_values` in pieces: the positions of k criteria, and their (k, sources, targets) tables or None."""
        # Only these can lack a table, so a caller that gives up at None has lost little.
        for position in self._grouping.separate:
            table = self.criteria[position].transfer_values(weights, sources, targets, amounts)
            yield np.array([position]), None if table is None else np.asarray(table)[None]
        for positions, stack in self._grouping.stacks:
            for block, tables in stack.transfer_tables(weights, sources, targets, amounts):
                yield positions[block], tables

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        """The (K, sources, targets) tables of `Criterion.transfer_values`; None if a criterion gives none."""
        all_tables = np.empty((len(self.criteria), len(sources), len(targets)))
        for positions, tables in self.transfer_blocks(weights, sources, targets, amounts):
            if tables is None:
                return None
            all_tables[positions] = tables
        return all_tables


class ListedMaximum(MaximumForm):
    """The largest of a list of smooth criteria."""

    def __init__(self, listed: CriterionList) -> None:
        self.listed = listed

    def values(self, weights: Array) -> Array:
        return self.listed.values(weights, stop_at_infinity=True)

    def slopes(self, weights: Array, members: Array, columns: Array) -> Array:
        return self.listed.slopes(weights, members, columns)

    def mixture(self, members: Array, shares: Array) -> Criterion:
        return self.listed.mixture(members, shares)
