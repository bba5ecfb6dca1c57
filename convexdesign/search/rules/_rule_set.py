"""The interface of rules."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint

from ..._support.checks import Array, frozen
from ..._support.overrides import withdraw_shortcuts
from ...errors import InfeasibleError, InputError

# The design without any point.
NOTHING = frozen(np.zeros(0, np.intp))

# Whole designs that are drawn before a search gives up: about a second.
_MOST_DRAWS = 20_000

# One in this many is built point by point instead, which suits rules that hold for every part of a design.
_BUILT_EVERY = 2000

# That is first tried after this many draws, since it asks about every candidate.
_FIRST_BUILT = 10

# A subclass that replaces `permits` must not inherit these, which would go on answering for its parent's version.
_SHORTCUTS = ("blocked_swaps", "open_additions", "completed", "restricted_to", "linear_constraints")

# What an object that does not derive from `RuleSet` must have.
_REQUIRED_MEMBERS = (
    "size",
    "site_coordinates",
    "permits",
    "blocked_swaps",
    "open_additions",
    "completed",
    "random_design",
    "restricted_to",
)


class RuleSet(ABC):
    """Which lists of candidates are designs. `permits` decides, and the other methods are shortcuts for searches.

    `site_coordinates` (N, d) tell a search which candidates are neighbours; None if distances mean nothing.
    `allows_repeats` says whether a design may list a candidate more than once.
    """

    site_coordinates: Array | None = None
    allows_repeats = False

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        withdraw_shortcuts(cls, RuleSet, {"permits": _SHORTCUTS})

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of candidates."""

    @abstractmethod
    def permits(self, indices: ArrayLike) -> bool:
        """Whether the design with these indices keeps every rule."""

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array | None:
        """A new table of which swaps, of some points for some candidates, break a rule or change nothing.

        With None, a search asks `permits` about each move that it would like to make.
        """
        return None

    def open_additions(self, indices: Array, later: int = 0) -> Array:
        """The (N,) mask of the candidates that may join a design and leave room for `later` more, or a wider one."""
        is_open = np.ones(self.size, bool)
        if not self.allows_repeats:
            is_open[indices] = False
        return is_open

    def completed(self, indices: Array, order: Array, n: int) -> Array:
        """A design, followed by the candidates in `order` that still fit, up to n in all."""
        design = indices
        for candidate in order[~np.isin(order, indices)]:
            if len(design) >= n:
                break
            larger = np.append(design, candidate)
            if self.permits(larger):
                design = larger
        return design

    def linear_constraints(self) -> Sequence[LinearConstraint]:
        """SciPy's linear constraints on the (N,) numbers of runs at the candidates, which every design keeps.

        They need not say everything. Bounds use them, and an integer program seeks a first design within them.
        """
        return []

    def random_design(self, n: int, rng: np.random.Generator, indices: Array = NOTHING) -> Array:
        """A design of n points that starts with `indices`, or an `InfeasibleError` that says which rule binds."""
        free = np.flatnonzero(self.open_additions(indices))
        missing = n - len(indices)
        enough = len(free) >= missing or (self.allows_repeats and len(free) > 0)
        for attempt in range(_MOST_DRAWS if enough else 0):
            design = np.r_[indices, rng.choice(free, missing, replace=self.allows_repeats)]
            if attempt % _BUILT_EVERY == _FIRST_BUILT:
                design = self.completed(indices, rng.permutation(free), n)
            if len(design) == n and self.permits(design):
                return design
        raise InfeasibleError(
            f"No design of {n} points was found that {type(self).__name__} permits. "
            "Loosen it, or give it a random_design method that builds one."
        )

    def restricted_to(self, indices: Array) -> "RuleSet":
        """These rules for some of the candidates, numbered anew."""
        return _Renumbered(self, indices)


class _Renumbered(RuleSet):
    """The default of `restricted_to`, which translates each design back."""

    def __init__(self, rules: RuleSet, indices: Array) -> None:
        self.rules = rules
        self.indices = indices
        self.allows_repeats = rules.allows_repeats
        if rules.site_coordinates is not None:
            self.site_coordinates = rules.site_coordinates[indices]

    @property
    def size(self) -> int:
        return len(self.indices)

    def permits(self, indices: ArrayLike) -> bool:
        return self.rules.permits(self.indices[np.asarray(indices)])


class _AdaptedRules(RuleSet):
    """A user's object that does not derive from `RuleSet`. It gets the defaults for the members that it lacks."""

    def __init__(self, source: Any) -> None:
        self.source = source
        for name in (*_REQUIRED_MEMBERS, "allows_repeats", "linear_constraints"):
            if name != "size" and hasattr(source, name):
                setattr(self, name, getattr(source, name))

    @property
    def size(self) -> int:
        return self.source.size

    def permits(self, indices: ArrayLike) -> bool:
        return self.source.permits(indices)

    def __repr__(self) -> str:
        return repr(self.source)


def as_rules(rules: object) -> RuleSet:
    """A user's argument `rules`, checked."""
    if isinstance(rules, RuleSet):
        return rules
    if not all(hasattr(rules, name) for name in _REQUIRED_MEMBERS):
        raise InputError(f"rules is {rules!r}; give exact.Rules(candidates, ...).")
    return _AdaptedRules(rules)


def own_rules(rules: object, size: int, others: Mapping[str, object]) -> RuleSet:
    """The `rules` of a call on so many candidates. They take the place of its `others` arguments for rules."""
    for name, value in others.items():
        if value is not None and value is not False:
            raise InputError(f"rules and {name} do not go together; the rules alone say which designs count.")
    checked = as_rules(rules)
    if checked.size != size:
        raise InputError(
            f"rules is for {checked.size} candidates, but there are {size}; build it from the same points."
        )
    return checked
