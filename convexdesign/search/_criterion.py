"""The interface of exact-design criteria: functions of n indices among N candidates, to be minimised."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_array, as_indices, as_number
from .._support.overrides import overrides, withdraw_shortcuts
from ..criteria import Criterion
from ..errors import InputError
from ._state import ALL, State, TabulatedState
from ._values import as_value

if TYPE_CHECKING:
    from .rules._rule_set import RuleSet

# For each method, the members that let a search avoid calling it. A subclass that replaces the method must not
# inherit these, since they would go on answering for its parent's version.
_SHORTCUTS = {
    "value": (
        "search_state",
        "search_guides",
        "stand_in",
        "swap_values",
        "relaxations",
        "bound_for",
        "minorant",
        "value_floor",
        "with_repeats",
    ),
    "swap_values": ("search_state", "search_guides", "stand_in"),
    "search_state": ("search_guides", "stand_in"),
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Traits:
    """What an `ExactCriterion` says about itself.

    `name` labels its values. No design of fewer than `least` points has a finite one, and `remedy` says what to do
    when none has. `existing` (k, d) are the sites that it counts as measured. `site_coordinates` (N + k, e) are
    those of the candidates and then of these sites, for distances. It looks at `target_size` points. Random
    starts draw the candidates in proportion to `start_odds` (N,). A table of its swaps takes about `table_cost` times
    as long as one of an IMSE, and a search makes so many times fewer.
    """

    name: str
    least: int = 1
    remedy: str = "Ask for more points, loosen the rules, or simplify the model."
    existing: Array | None = None
    site_coordinates: Array | None = None
    target_size: int = 1
    start_odds: Array | None = None
    table_cost: float = 1.0


@dataclass(frozen=True, eq=False)
class SetLimit:
    """The constraint `criterion <= limit`, for a criterion of sets."""

    criterion: "ExactCriterion"
    limit: float

    def __bool__(self) -> bool:
        raise InputError(f"{self} is a constraint, and has no truth value. Compare criterion.value(indices).")

    def __str__(self) -> str:
        return f"{self.criterion.traits.name} <= {self.limit:g}"


class Minorant(Protocol):
    """A convex function of the numbers of runs at some candidates, which lies below the values of the designs.

    It may also have the `hessian` and the `traits` of a `Criterion`.
    """

    def value(self, counts: Array, /) -> float: ...

    def gradient(self, counts: Array, /) -> Array | None: ...


class ExactCriterion(ABC):
    """A function of a set of candidates, to be minimised.

    A new one sets `size`, the number of candidates, and implements `value`. `points` (N, d) optionally says
    where the candidates are. The other methods are shortcuts, and a subclass that overrides an inherited `value`
    loses those of its parent. Searches also accept any object with these members, or a function of the indices.

    Criteria add, scale by positive numbers and join a `WorstCase`, with each other and with criteria of weights.
    `criterion <= limit` is a constraint for `exact_design`.
    """

    size: int
    points: Array | None = None
    # This makes `numpy_number * criterion` call __rmul__.
    __array_ufunc__ = None

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        withdraw_shortcuts(cls, ExactCriterion, _SHORTCUTS)

    @abstractmethod
    def value(self, indices: ArrayLike) -> float:
        """The value of the design with these (n,) indices; infinite if it is of no use."""

    def swap_values(self, indices: ArrayLike) -> Array:
        """The (n, N) table of values after indices[j] is replaced by candidate x.

        Entries for candidates that are already in the design are never read.
        """
        design = self._indices(indices)
        in_design = np.isin(np.arange(self.size), design)
        blocked = np.tile(in_design, (len(design), 1))
        return State(self, design).swaps(ALL, ALL, blocked)

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """The efficiency of a design relative to a reference: value(reference) / value(indices)."""
        value = as_value(self.value(indices), self.traits.name)
        reference_value = as_value(self.value(reference), self.traits.name)
        if value == 0 and reference_value == 0:
            return 1.0
        if not value > 0 or not 0 <= reference_value < np.inf:
            raise InputError(
                f"The values are {value:g} and {reference_value:g}; a ratio needs a positive, finite reference."
            )
        return reference_value / value

    @cached_property
    def traits(self) -> Traits:
        """Its name, and what searches should know."""
        return Traits(name=type(self).__name__)

    def search_state(self, indices: Array) -> State:
        """The `State` from which a search scores and makes its moves."""
        if overrides(type(self), ExactCriterion, "swap_values"):
            return TabulatedState(self, indices)
        return State(self, indices)

    def search_guides(self) -> Sequence["ExactCriterion"]:
        """The criteria that a long search follows in turn, ready for it: any smoother ones, and last this one."""
        return [self]

    def relaxations(self, n: int, usable: Array, count: int) -> Sequence[Criterion]:
        """Up to `count` convex criteria of weights at the indices `usable`, whose optima start a search for n."""
        return []

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> "ExactCriterion | None":
        """This criterion on some candidates and about `target_size` target points, accurate near `design`."""
        return None

    def bound_for(self, n: int, rules: "RuleSet", time_limit: float | None) -> float | None:
        """A proved lower bound on the value of all designs of n points that keep the `Rules`, or None."""
        return None

    def minorant(self, fixed: Array, free: Array, count: int) -> Minorant | None:
        """A convex function of shares at `free`, at most the value wherever they add `count` sites to `fixed`; or None.

        It needs the `value` and `gradient` of a `Criterion`, and may have its `hessian`. Bounds and proofs rest on it.
        """
        return None

    def with_repeats(self) -> "ExactCriterion":
        """This criterion for designs that may list a candidate several times. By default it has only its values."""
        from .criteria._by_values import ByValues  # That class derives from this one.

        return ByValues(self)

    def value_floor(self, indices: Array, value: float) -> float:
        """A design's finite `value` less its rounding error. Proofs by enumeration rest on it."""
        return value

    def tolerance_scale(self, indices: Array) -> float:
        """What `gap` is a share of at a design: the size of its value, or 1 for a logarithm."""
        return abs(as_value(self.value(indices), self.traits.name))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        """The least efficiency of a design with this value, if none is below the bound; None if that has no sense."""
        if bound < 0:
            return None
        return min(bound / value, 1.0) if value > 0 else 1.0

    # The classes of sums and maxima derive from this one, so the operators import them when they are called.

    def __add__(self, other: object) -> "ExactCriterion":
        from .criteria._combinations import added

        return added(self, other)

    def __radd__(self, other: object) -> "ExactCriterion":
        from .criteria._combinations import added

        return added(other, self)

    def __sub__(self, number: float) -> "ExactCriterion":
        return self + (-1.0) * number

    def __mul__(self, factor: float) -> "ExactCriterion":
        from .criteria._combinations import scaled

        return scaled(self, factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "ExactCriterion":
        return self * (1 / as_number(divisor, "a criterion's divisor"))

    def __le__(self, limit: float) -> SetLimit:
        return SetLimit(self, np.inf if limit == np.inf else float(as_array(limit, "limit").item()))

    def __ge__(self, limit: float) -> NoReturn:
        raise InputError(f"{self!r} >= {limit} is no constraint here. Criteria are minimised, so limit them by <=.")

    @staticmethod
    def __worst_case__(criteria: Sequence[object]) -> "ExactCriterion":
        """What `WorstCase` returns if any of its criteria is one of sets."""
        from .criteria._combinations import Maximum, as_parts

        return Maximum(as_parts(criteria))

    def _indices(self, indices: ArrayLike) -> Array:
        """The indices of a design as an array, checked against the number of candidates."""
        return as_indices(indices, "indices", self.size)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} candidates)"


def value_floor(criterion: ExactCriterion, indices: Array, value: float) -> float:
    """The least that a design's computed `value` may be in exact arithmetic. A bound may rest only on this."""
    if not np.isfinite(value):
        return value
    return criterion.value_floor(indices, value)


def is_quadratic(minorant: Minorant) -> bool:
    """Whether a minorant has traits, and they say that it is a quadratic function."""
    traits = getattr(minorant, "traits", None)
    return bool(getattr(traits, "quadratic", False))


def has_minorant(criterion: ExactCriterion) -> bool:
    """Whether a criterion has a `minorant` of its own. One that is made from others says so by `has_minorant`."""
    if hasattr(criterion, "has_minorant"):
        return bool(criterion.has_minorant)
    return "minorant" in vars(criterion) or overrides(type(criterion), ExactCriterion, "minorant")
