"""The interface of rules."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, frozen
from ..._support.overrides import withdraw_shortcuts
from ...errors import InfeasibleError, InputError

NOTHING = frozen(np.zeros(0, np.intp))
_DRAWS = 20_000  # Whole designs that are drawn before a search gives up: about a second.
_BUILT = 2000  # One in this many is built point by point instead, which suits rules that hold for every part.


class RuleSet(ABC):
    """Which sets of candidates are designs. `permits` decides, and the other methods are shortcuts for searches.

    `site_coordinates` (N, d) tell a search which candidates are neighbours; None if distances mean nothing.
    """

    site_coordinates: Array | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        withdraw_shortcuts(cls, RuleSet, {"permits": ("blocked_swaps", "open_additions", "completed", "restricted_to")})

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def permits(self, indices: ArrayLike) -> bool: ...

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array | None:
        """A new table of which swaps, of some points for some candidates, break a rule or change nothing.

        With None, a search asks `permits` about each move that it would like to make.
        """
        return None

    def open_additions(self, indices: Array, later: int = 0) -> Array:
        """The (N,) mask of the candidates that may join a design and leave room for `later` more, or a wider one."""
        return ~np.isin(np.arange(self.size), indices)

    def completed(self, indices: Array, order: Array, n: int) -> Array:
        """A design, followed by the candidates in `order` that still fit, up to n in all."""
        for candidate in order[~np.isin(order, indices)]:
            if len(indices) < n and self.permits(trial := np.append(indices, candidate)):
                indices = trial
        return indices

    def random_design(self, n: int, rng: np.random.Generator, indices: Array = NOTHING) -> Array:
        """A design of n points that starts with `indices`, or an `InfeasibleError` that says which rule binds."""
        free = np.flatnonzero(self.open_additions(indices))
        for attempt in range(_DRAWS if len(free) >= n - len(indices) else 0):
            design = np.r_[indices, rng.choice(free, n - len(indices), replace=False)]
            design = self.completed(indices, rng.permutation(free), n) if attempt % _BUILT == 10 else design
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
    def __init__(self, rules: RuleSet, indices: Array) -> None:
        self.rules, self.indices = rules, indices
        self.site_coordinates = None if rules.site_coordinates is None else rules.site_coordinates[indices]

    @property
    def size(self) -> int:
        return len(self.indices)

    def permits(self, indices: ArrayLike) -> bool:
        return self.rules.permits(self.indices[np.asarray(indices)])


def as_rules(rules: Any) -> RuleSet:
    if not all(hasattr(rules, name) for name in vars(RuleSet) if not name.startswith("_")):
        raise InputError(f"rules is {rules!r}; give exact.Rules(candidates, ...).")
    return rules


def own_rules(rules: Any, size: int, others: Mapping[str, Any]) -> RuleSet:
    """The `rules` of a recipe, which take the place of its other arguments for rules."""
    if given := [name for name, value in others.items() if value is not None and value is not False]:
        raise InputError(f"rules and {given[0]} do not go together; the rules alone say which designs count.")
    if as_rules(rules).size != size:
        raise InputError(f"rules is for {rules.size} candidates, but there are {size}; build it from the same points.")
    return rules
