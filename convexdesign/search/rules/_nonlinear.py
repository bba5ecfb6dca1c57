"""Constraints that are not linear in the counts."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ...convex import Program, settle
from ...criteria import FEASIBLE
from .._criterion import ExactCriterion
from .._plans import is_dense
from .._values import value_of
from ._rule_set import RuleSet

# The share of a constraint's terms by which a design may break it. It is well within what a solve accepts.
_BREACH_TOLERANCE = 0.1 * FEASIBLE

# A table of swaps carries the rounding of its update formulas, so it blocks only what is above a limit by this share.
_TABLE_TOLERANCE = 1e-6

# Gives the (n,) indices of a design among all the candidates.
Translation = Callable[[Array], Array]


class Condition(RuleSet):
    """A rule for whole designs that can say how far it is broken. `name` stands for it in a refusal."""

    name: str
    allows_repeats = True
    # Whether each move that a search would like to make costs a value or a solve, with no table to rule most out.
    is_slow = True

    def violation(self, design: Array) -> float:
        """How far a design breaks the rule, as a share of its terms; zero if it keeps it."""
        return 0.0 if self.permits(design) else 1.0


class Ceiling(Condition):
    """criterion <= limit. If the criterion has a quick table of swaps, that tells which swaps break the rule."""

    def __init__(self, criterion: ExactCriterion, limit: float, name: str) -> None:
        self.criterion = criterion
        self.limit = limit
        self.name = name
        fits_in_memory = is_dense(criterion)
        self.is_slow = not (fits_in_memory and criterion.search_state(np.arange(criterion.traits.least)).exact_swaps)

    @property
    def size(self) -> int:
        return self.criterion.size

    def violation(self, design: Array) -> float:
        excess = value_of(self.criterion, design) - self.limit
        if excess <= 0:
            return 0.0
        if not np.isfinite(excess):
            return np.inf
        share = excess / max(abs(self.limit), self.criterion.tolerance_scale(design), np.finfo(float).tiny)
        return share if share > _BREACH_TOLERANCE else 0.0

    def permits(self, indices: ArrayLike) -> bool:
        return self.violation(np.asarray(indices)) == 0

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array | None:
        if self.is_slow:
            return None
        value = value_of(self.criterion, indices)
        if not np.isfinite(value):
            return None
        state = self.criterion.search_state(indices)
        nothing_blocked = np.zeros((len(indices[positions]), self.size), bool)[:, columns]
        changes = state.swaps(positions, columns, nothing_blocked) - state.score
        return value + changes > self.limit + _TABLE_TOLERANCE * max(abs(self.limit), state.scale)

    def restricted_to(self, indices: Array) -> RuleSet:
        # The stand-in of a criterion with a target may only come near its values.
        criterion = self.criterion.stand_in(indices, 1, None) if self.criterion.traits.target_size == 1 else None
        if criterion is None or self.criterion.traits.existing is not None:
            return Translated(self, len(indices), indices.take)
        return Ceiling(criterion, self.limit, self.name)


class ProgramCondition(Condition):
    """All the constraints of a problem at w = counts / n, with its further variables at their best values."""

    name = "the nonlinear constraints"

    def __init__(self, program: Program, n: int) -> None:
        self.program = program
        self.n = n
        # A breach may take a solve, and a search comes back to its designs.
        self._known: dict[bytes, float] = {}

    @property
    def size(self) -> int:
        return self.program.size

    def violation(self, design: Array) -> float:
        key = np.sort(design).tobytes()
        if key not in self._known:
            weights = np.bincount(design, minlength=self.size) / self.n
            breach = self.program.breach(weights) if settle(self.program, weights) else np.inf
            self._known[key] = breach if breach > _BREACH_TOLERANCE else 0.0
        return self._known[key]

    def permits(self, indices: ArrayLike) -> bool:
        return self.violation(np.asarray(indices)) == 0

    def restricted_to(self, indices: Array) -> RuleSet:
        return Translated(self, len(indices), indices.take)


class Translated(Condition):
    """A rule for designs that are numbered otherwise: among some of the candidates, or as groups of them."""

    def __init__(self, rule: RuleSet, size: int, translation: Translation) -> None:
        self.rule = rule
        self._size = size
        self.translation = translation
        self.name = rule.name if isinstance(rule, Condition) else f"the rules, {rule!r}"
        self.is_slow = isinstance(rule, Condition)

    @property
    def size(self) -> int:
        return self._size

    def violation(self, design: Array) -> float:
        return violation_of(self.rule, self.translation(design))

    def permits(self, indices: ArrayLike) -> bool:
        return self.rule.permits(self.translation(np.asarray(indices)))

    def restricted_to(self, indices: Array) -> RuleSet:
        return Translated(self, len(indices), indices.take)


def is_measured(rule: RuleSet) -> bool:
    """Whether a rule takes a value or a solve to check, and can then say how far it is broken."""
    return isinstance(rule, Ceiling) or (isinstance(rule, Condition) and rule.is_slow)


def violation_of(rule: RuleSet, design: Array) -> float:
    """How far a design breaks any rule. One that cannot say is broken by 1."""
    if isinstance(rule, Condition):
        return rule.violation(design)
    return 0.0 if rule.permits(design) else 1.0
