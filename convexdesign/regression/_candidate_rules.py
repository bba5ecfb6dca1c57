"""The arguments `constraints` and `repeats`, which speak of the rows of a list of candidates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..convex import Constraints
from ..errors import InputError
from .regions import Region


@dataclass(frozen=True, eq=False)
class CandidateRules:
    """The user's `constraints` on the shares of the rows of their list, and whether `n` runs may repeat a row."""

    region: Region
    n: int | None
    constraints: Constraints | None = None
    repeats: bool = True

    @property
    def given(self) -> bool:
        return self.constraints is not None or not self.repeats

    def check(self, *, centre_points: int, replicates: int) -> None:
        """Refuse what these rules cannot go with."""
        if self.constraints is not None and self.region.rows is None:
            raise InputError(
                "constraints are on the shares of the rows of a list of candidates, but the region is given by its "
                "factors. List the candidates in an array or a table, or put conditions on the factors in where=."
            )
        if self.given and (centre_points or replicates):
            rule = "repeats=False" if self.constraints is None else "constraints"
            option = "centre_points" if centre_points else "replicates"
            raise InputError(f"{rule} does not go with {option}, which the search does not choose. Drop one of them.")
        if self.repeats:
            return

        candidates = self.region.candidates
        if candidates is None:
            raise InputError(
                "repeats=False needs a list of candidates, or up to 5,000 combinations of levels. Give the factors "
                "levels, or drop it."
            )
        if self.n is None:
            raise InputError("repeats=False is about whole runs; give their number as n.")
        if self.n > len(candidates):
            raise InputError(
                f"n is {self.n}, but there are only {len(candidates)} candidates. Lower n, or allow repeats."
            )

    def on_weights(self, block_count: int = 1) -> list:
        """The rules as constraints on the weights of the region's candidates, which are listed once for each block."""
        region = self.region
        size = len(region.sample)
        over_blocks = sparse.hstack([sparse.eye_array(size)] * block_count, format="csr")
        constraints = self.users_constraints(block_count)
        if not self.repeats:
            constraints.append(lambda w: [self.n * (over_blocks @ w) <= 1])
        return constraints

    def users_constraints(self, block_count: int = 1) -> list:
        """The same without the rule on repeats."""
        if self.constraints is None:
            return []
        items = list(self.constraints) if isinstance(self.constraints, Sequence) else [self.constraints]
        region = self.region
        assert region.rows is not None
        if block_count == 1 and len(region.rows) == region.row_count:
            return items

        # A row that `where` rules out has no weight, and any other has the sum of its weights in the blocks.
        rows = np.tile(region.rows, block_count)
        entries = (np.ones(len(rows)), (rows, np.arange(len(rows))))
        to_rows = sparse.csr_array(entries, shape=(region.row_count, len(rows)))
        # What is no function is passed on as it is, to be refused in the usual words.
        return [partial(_on_rows, item, to_rows) if callable(item) else item for item in items]


def _on_rows(constraint: Callable[..., object], to_rows: sparse.csr_array, w: cp.Variable) -> object:
    return constraint(to_rows @ w)
