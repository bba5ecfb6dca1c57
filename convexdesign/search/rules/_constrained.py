"""All the rules of one call together: linear rows on the counts, and rules of other kinds beside them."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ...errors import InfeasibleError
from ._counts import Counts, completed_greedily
from ._integer_program import LiftedRows, Outcome, conflict_cuts, nearest_design
from ._nonlinear import Condition
from ._rows import CountRows, rows_of
from ._rule_set import NOTHING, RuleSet
from ._rules import with_base_first

# Random orders in which the candidates are tried for a design, before an integer program is set up.
_GREEDY_TRIES = 3


class NamedRows(NamedTuple):
    """The rows of one linear constraint, with the words for it in a refusal."""

    name: str
    rows: CountRows


class Constrained(RuleSet):
    """The designs of n runs that keep some `stated` linear constraints and some `others` rules.

    The first of the others are the site rules, which give the coordinates. The rest are asked last and in their order,
    since they may be slow. `lifted` rows, which hold further variables, only help to find a first design.
    `blocked_swaps` leaves out the rules that have no table, so a search must ask `permits` about every move.
    """

    def __init__(
        self, n: int, stated: Sequence[NamedRows], others: Sequence[RuleSet], lifted: LiftedRows | None = None
    ) -> None:
        self.n = n
        self.stated = stated
        self.others = others
        self.lifted = lifted
        self.sites = others[0]
        self.site_coordinates = self.sites.site_coordinates
        self.allows_repeats = self.sites.allows_repeats
        most_at_one = n if self.allows_repeats else 1
        bounds = CountRows.up_to(most_at_one * self.sites.open_additions(NOTHING))
        self.counts = Counts(reduce(CountRows.joined, [one.rows for one in stated], bounds), n)

    @property
    def size(self) -> int:
        return self.counts.size

    def permits(self, indices: ArrayLike) -> bool:
        return self.counts.permits(indices) and all(rule.permits(indices) for rule in self.others)

    def first_broken(self, design: Array) -> str:
        """The name of the first rule that a design breaks, where it is not permitted."""
        for name, rows in self.stated:
            if not Counts(rows, self.n).permits(design):
                return name
        for rule in self.others:
            if not rule.permits(design):
                return rule.name if isinstance(rule, Condition) else f"the rules, {rule!r}"
        return f"the rules, {self.sites!r}"

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array:
        blocked = self.counts.blocked_swaps(indices, positions, columns)
        for rule in self.others:
            table = rule.blocked_swaps(indices, positions, columns)
            if table is not None:
                blocked |= table
        return blocked

    def open_additions(self, indices: Array, later: int = 0) -> Array:
        later = max(self.n - len(indices) - 1, 0)
        return self.counts.open_additions(indices) & self.sites.open_additions(indices, later)

    def completed(self, indices: Array, order: Array, n: int) -> Array:
        design = completed_greedily(self, indices, order, n)
        if len(design) == self.n and not self.permits(design):
            # Callers take a design of n runs for a permitted one.
            return design[: max(len(indices), self.n - 1)]
        return design

    def linear_constraints(self) -> Sequence[LinearConstraint]:
        return [*self.counts.linear_constraints(), *self.sites.linear_constraints()]

    def restricted_to(self, indices: Array) -> "Constrained":
        stated = [NamedRows(name, rows.restricted_to(indices)) for name, rows in self.stated]
        others = [rule.restricted_to(indices) for rule in self.others]
        lifted = self.lifted
        if lifted is not None:
            lifted = lifted._replace(on_counts=lifted.on_counts[:, indices])
        return Constrained(self.n, stated, others, lifted)

    # A first design

    def random_design(self, n: int, rng: np.random.Generator, indices: Array = NOTHING) -> Array:
        """See `RuleSet`. It keeps all that is linear; `first_design` goes on from it to the other rules."""
        if self.lifted is None:
            for _ in range(_GREEDY_TRIES):
                design = completed_greedily(self, indices, rng.permutation(self.size), n)
                if len(design) == n and self.counts.permits(design):
                    return design
        wanted = np.bincount(rng.choice(self.size, n), minlength=self.size)
        return self.nearest_design(wanted, Deadline(), indices)

    def nearest_design(self, wanted: Array, deadline: Deadline, base: Array = NOTHING) -> Array:
        """A design that holds the base and keeps all that is linear, near the (N,) wanted counts; or a refusal."""
        rows = self._site_rows.holding(np.bincount(base, minlength=self.size))
        outcome = self._solved(rows.joined(self.counts.rows), wanted, deadline, self.lifted)
        if outcome.design is None:
            raise self._refusal(rows, outcome.proved, deadline)
        return with_base_first(outcome.design, base)

    @cached_property
    def _site_rows(self) -> CountRows:
        return rows_of(self.sites, self.n)

    @property
    def _site_rows_restrict(self) -> bool:
        return len(self._site_rows.limits) > 0 or not self._site_rows.most.all()

    def _solved(self, rows: CountRows, wanted: Array, deadline: Deadline, lifted: LiftedRows | None) -> Outcome:
        separator = None
        if not self.allows_repeats:
            separator = partial(conflict_cuts, self.sites.open_additions, self.size)
        return nearest_design(rows, self.n, wanted, deadline, lifted=lifted, separator=separator)

    def _refusal(self, rows: CountRows, proved: bool, deadline: Deadline) -> InfeasibleError:
        """The error that names the first constraint that no design keeps together with those before it."""
        if not proved:
            return InfeasibleError(
                f"No design of {self.n} whole runs was found that keeps the constraints, nor a proof that there is "
                "none. Change n, loosen them, or give a start."
            )
        # The site rules have their own words for what binds among them.
        self.sites.random_design(self.n, np.random.default_rng(0))

        culprit = "the constraints with further variables"
        for position, (name, own_rows) in enumerate(self.stated):
            rows = rows.joined(own_rows)
            if self._solved(rows, np.zeros(self.size), deadline, None).design is None:
                culprit = name if position == 0 else f"{name}, together with those before it"
                break
        if self._site_rows_restrict:
            culprit += f", beside the rules, {self.sites!r}"
        hint = "" if self.allows_repeats else " No candidate may be chosen twice."
        return InfeasibleError(
            f"No design of {self.n} whole runs keeps {culprit}. Change n, or loosen it; w is the counts over n.{hint}"
        )
