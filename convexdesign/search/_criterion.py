"""The interface of exact-design criteria."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_indices
from .._support.overrides import overrides, withdraw_shortcuts
from ..criteria import Criterion
from ..errors import InputError

ALL = slice(None)


def as_value(returned: object, name: str) -> float:
    """What a user's function `name` returned, as a float. An array of one real number counts as that number."""
    if isinstance(returned, float):
        return float(returned)
    with suppress(TypeError, ValueError, OverflowError):
        number: Any = returned
        if np.ndim(number) > 0:
            number = np.asanyarray(number).reshape(())[()]
        if not (isinstance(number, str | bytes) or np.iscomplexobj(number) or np.ma.is_masked(number)):
            return float(number)
    raise InputError(f"{name} returned {reprlib.repr(returned)}; return one real number, or inf for a useless design.")


def value_of(criterion: "ExactCriterion", indices: Array) -> float:
    """The value of a design, checked, since the criterion may be a user's."""
    name = criterion.traits.name
    value = as_value(criterion.value(indices), name)
    if np.isnan(value):
        raise InputError(f"{name} is NaN for indices {indices.tolist()}; return inf for a useless design.")
    return value


@dataclass(frozen=True, kw_only=True, eq=False)
class Traits:
    """What an `ExactCriterion` says about itself.

    `name` labels its values. No design of fewer than `least` points has a finite one, and `remedy` says what to do
    when none has. `existing` (k, d) are the sites that it counts as measured. `site_coordinates` (N + k, e) are
    those of the candidates and then of these sites, for distances. It looks at `target_size` points. Random
    starts draw the candidates in proportion to `start_odds` (N,).
    """

    name: str
    least: int = 1
    remedy: str = "Ask for more points, loosen the rules, or simplify the model."
    existing: Array | None = None
    site_coordinates: Array | None = None
    target_size: int = 1
    start_odds: Array | None = None


class State:
    """One design during a search: its (n,) `indices`, its `score`, and the scores of the moves from it.

    A score orders designs of one size as the value does. This class works from the criterion's `value` and
    `swap_values`; a subclass keeps a factorisation instead. `scoring` says what is cheap: nothing but single
    "values", the "rows" of the table of swaps, the whole "table", or also some of its "columns".
    """

    scoring = "values"

    def __init__(self, criterion: "ExactCriterion", indices: Array) -> None:
        self.criterion, self.indices = criterion, indices

    @cached_property
    def score(self) -> float:
        """What a search lowers."""
        return value_of(self.criterion, self.indices.copy())

    @property
    def scale(self) -> float:
        """What changes of the score are relative to."""
        return abs(self.score)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        """A new table of the scores after each of some points is replaced by each of some candidates.

        Entries that are `blocked` are never read. Of a table with several rows, only the least entry of each
        must be exact, and only if it is below `score`.
        """
        table, names = np.full(blocked.shape, np.inf), np.arange(self.criterion.size)[columns]
        for row, column in np.argwhere(~blocked).tolist():
            trial = self.indices.copy()
            trial[positions][row] = names[column]
            table[row, column] = self.moved(trial).score
        return table

    def additions(self, columns: Array) -> Array:
        """The scores after adding each of these candidates."""
        return np.array([self.moved(np.append(self.indices, x)).score for x in columns])

    def _bracketed_additions(self, columns: Array) -> tuple[Array, Array, Array]:
        """The scores after each addition, and limits below and above on what they are without rounding."""
        scores = self.additions(columns)
        return scores, scores, scores

    def _for_additions(self) -> "State":
        """This state, or one for additions alone that is quicker. Moved to its own indices, that is whole again."""
        return self

    def moved(self, indices: Array) -> "State":
        """The state of a design that differs from this one in a few points."""
        return type(self)(self.criterion, indices)

    def odds(self, position: int) -> Array | None:
        """The (N,) odds of each candidate as a random substitute for one point; None for equal odds."""
        return None


class _Tabulated(State):
    scoring = "table"

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        if len(blocked) < len(self.indices):
            return super().swaps(positions, columns, blocked)
        returned = self.criterion.swap_values(self.indices.copy())
        shape = (len(blocked), self.criterion.size)
        try:
            table = np.array(returned, float)
        except (TypeError, ValueError):
            raise InputError(f"swap_values returned {reprlib.repr(returned)}; return {shape} numbers.") from None
        if table.shape != shape:
            raise InputError(f"swap_values returned shape {table.shape}; it must be {shape}.")
        return np.where(np.isnan(table), np.inf, table)[:, columns]


class ExactCriterion(ABC):
    """A function of a set of candidates, to be minimised.

    A new one sets `size`, the number of candidates, and implements `value`. `points` (N, d) optionally says
    where the candidates are. The other methods are shortcuts, and a subclass that overrides an inherited `value`
    loses those of its parent. Searches also accept any object with these members, or a function of the indices.
    """

    size: int
    points: Array | None = None
    _log_root: int | None = None  # See `log_root`.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        searching = ("search_state", "search_guides", "stand_in")
        shortcuts = {
            "value": (*searching, "swap_values", "relaxations", "bound_for", "minorant", "_value_floor"),
            "swap_values": searching,
        }
        withdraw_shortcuts(cls, ExactCriterion, shortcuts | {"search_state": searching[1:]})

    @abstractmethod
    def value(self, indices: ArrayLike) -> float:
        """The value of the design with these (n,) indices; infinite if it is of no use."""

    def swap_values(self, indices: ArrayLike) -> Array:
        """The (n, N) table of values after indices[j] is replaced by candidate x.

        Entries for candidates that are already in the design are never read.
        """
        design = self._indices(indices)
        return State(self, design).swaps(ALL, ALL, np.tile(np.isin(np.arange(self.size), design), (len(design), 1)))

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """The efficiency of a design relative to a reference: value(reference) / value(indices)."""
        ours = as_value(self.value(indices), self.traits.name)
        theirs = as_value(self.value(reference), self.traits.name)
        if not 0 <= theirs < np.inf or ours < 0 or (ours == 0 < theirs):
            raise InputError(f"The values are {ours:g} and {theirs:g}; a ratio needs a positive, finite reference.")
        return theirs / ours if ours else 1.0

    @cached_property
    def traits(self) -> Traits:
        """Its name, and what searches should know."""
        return Traits(name=type(self).__name__)

    def search_state(self, indices: Array) -> State:
        """The `State` from which a search scores and makes its moves."""
        return (_Tabulated if overrides(type(self), ExactCriterion, "swap_values") else State)(self, indices)

    def search_guides(self) -> Sequence["ExactCriterion"]:
        """The criteria that a long search follows in turn, ready for it: any smoother ones, and last this one."""
        return [self]

    def relaxations(self, n: int, usable: Array, count: int) -> Sequence[Criterion]:
        """Up to `count` convex criteria of weights at the indices `usable`, whose optima start a search for n."""
        return []

    def stand_in(self, indices: Array, target_size: int, design: Array | None) -> "ExactCriterion | None":
        """This criterion on some candidates and about `target_size` target points, accurate near `design`."""
        return None

    def bound_for(self, n: int, rules: Any, time_limit: float | None) -> float | None:
        """A proved lower bound on the value of all designs of n points that keep the `Rules`, or None."""
        return None

    def minorant(self, fixed: Array, free: Array, count: int) -> Any:
        """A convex function of shares at `free`, at most the value wherever they add `count` sites to `fixed`; or None.

        It needs the `value` and `gradient` of a `Criterion`, and may have its `hessian`. Bounds and proofs rest on it.
        """
        return None

    def _value_floor(self, indices: Array, value: float) -> float:
        """See `value_floor`."""
        return value

    def _indices(self, indices: ArrayLike) -> Array:
        return as_indices(indices, "indices", self.size)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} candidates)"


class _Adapted(ExactCriterion):
    """An object that does not derive from `ExactCriterion`, with whichever of its members it has."""

    def __init__(self, source: Any, size: int, points: Array | None) -> None:
        self.source, self.size, self.points = source, size, points
        self.traits = Traits(name=getattr(source, "__name__", type(source).__name__))
        members: tuple[str, ...] = (
            "traits",
            "swap_values",
            "search_state",
            "search_guides",
            "relaxations",
            "stand_in",
            "bound_for",
            "minorant",
            "_value_floor",
        )
        if not isinstance(getattr(source, "traits", self.traits), Traits):  # It uses that name for something else.
            members = (
                ("swap_values",)
                if not isinstance(source, ExactCriterion) or overrides(type(source), ExactCriterion, "swap_values")
                else ()
            )
        elif hasattr(source, "search_state"):  # A wrapper may pass on another's shortcuts, but change its value.
            some = np.random.default_rng(0).permutation(size)[: getattr(source, "traits", self.traits).least + 2]
            if source.search_state(some).criterion.value(some) != self.value(some):
                members = members[:1]
        vars(self).update({name: getattr(source, name) for name in members if hasattr(source, name)})

    def value(self, indices: ArrayLike) -> float:
        function = getattr(self.source, "value", self.source)
        return as_value(function(self._indices(indices)), self.traits.name)

    def search_state(self, indices: Array) -> State:
        return (_Tabulated if "swap_values" in vars(self) else State)(self, indices)


def value_floor(criterion: ExactCriterion, indices: Array, value: float) -> float:
    """The least that a design's computed `value` may be in exact arithmetic. A bound may rest only on this."""
    if not np.isfinite(value):
        return value
    return criterion._value_floor(indices, value)


def log_root(criterion: ExactCriterion) -> int | None:
    """For a log determinant, the root of the ratio of two determinants that is their efficiency; otherwise None."""
    return criterion._log_root


def as_exact(criterion: Any, size: int | None = None, points: Array | None = None) -> ExactCriterion:
    """Wrap a user's object or function; `size` and `points` describe the candidates, where known."""
    if (
        hasattr(criterion, "expression")
        or isinstance(criterion, type)
        or not (callable(criterion) or hasattr(criterion, "value"))
    ):
        raise InputError(
            f"criterion is {criterion!r}; give an exact-design criterion such as exact.IMSE(field, candidates), "
            "or a function of the indices. For a criterion of weights, use round_design."
        )
    own = getattr(criterion, "size", None)
    if own is not None and size is not None and own != size:
        raise InputError(f"criterion is for {own} candidates, but there are {size}; build both from the same points.")
    if isinstance(criterion, ExactCriterion) and own is not None and isinstance(criterion.traits, Traits):
        return criterion
    if (size := own or size) is None:
        raise InputError("criterion does not say how many candidates there are; give it `size`, or pass rules.")
    return _Adapted(criterion, size, getattr(criterion, "points", points))
