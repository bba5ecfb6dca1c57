"""The interface of exact-design criteria, and the design that a search returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Result, as_indices
from ..errors import InputError
from ._rules import Rules


@dataclass(frozen=True, eq=False)
class Design(Result):
    """Chosen points: their (n,) `indices` among the candidates, (n, d) `points`, and the exact `value`.

    `indices` is None once points have left the candidates, and `points` if their places are unknown.
    `criterion` names what `value` is. `lower_bound` is proved to be at most the value of any design of
    this size, and `efficiency` to be at most this one's efficiency; otherwise they are None. `weights`
    (n,) belong to a weighted design. `path` holds the value after each point of a sequence.
    `stopped_early` says that a time limit ended the search.
    """

    indices: Array | None
    points: Array | None
    value: float
    criterion: str
    lower_bound: float | None = None
    efficiency: float | None = None
    weights: Array | None = None
    path: Array | None = None
    stopped_early: bool = False

    def __len__(self) -> int:
        return len(np.asarray(self.points if self.indices is None else self.indices))

    def __repr__(self) -> str:
        notes = [f"{len(self)} points", f"{self.criterion} {self.value:.7g}"]
        if self.lower_bound is not None:
            notes.append(f"lower bound {self.lower_bound:.7g}")
        if self.efficiency is not None:
            notes.append(f"efficiency at least {np.floor(self.efficiency * 1e4 + 1e-6) / 1e4:.2%}")
        return f"Design({', '.join(notes + ['stopped early'] * self.stopped_early)})"


class ExactCriterion(ABC):
    """A function of a set of candidates, to be minimised.

    A new one sets `size`, the number of candidates, and implements `value`. `swap_values` is an optional
    fast path, and `points` (N, d) optionally says where the candidates are. Searches also accept any
    object with these members, or a bare function of the indices.
    """

    size: int
    points: Array | None = None
    _by_columns = False  # Part of a swap table costs less than the whole.
    _least = 1  # No smaller design has a finite value.

    @abstractmethod
    def value(self, indices: ArrayLike) -> float:
        """The value of the design with these (n,) indices; infinite if it is of no use."""

    def swap_values(self, indices: ArrayLike) -> Array:
        """The (n, N) table of values after indices[j] is replaced by candidate x.

        Entries for candidates that are already in the design are never read.
        """
        design, everything = self._indices(indices), np.arange(self.size)
        table = np.array([self._swap_row(design, j, everything) for j in range(len(design))])
        return table + self._shift(design)

    def efficiency(self, indices: ArrayLike, reference: ArrayLike) -> float:
        """The efficiency of a design relative to a reference: value(reference) / value(indices)."""
        ours, theirs = self.value(indices), self.value(reference)
        if not 0 <= theirs < np.inf or ours < 0 or (ours == 0 < theirs):
            raise InputError(f"The values are {ours:g} and {theirs:g}; a ratio needs a positive, finite reference.")
        return theirs / ours if ours else 1.0

    @property
    def _name(self) -> str:
        return type(self).__name__

    @property
    def _fast(self) -> bool:
        """Whether a whole table costs about as much as a few values."""
        return type(self).swap_values is not ExactCriterion.swap_values

    def _indices(self, indices: ArrayLike) -> Array:
        return as_indices(indices, "indices", self.size)

    def _score(self, design: Array) -> float:
        """What a search minimises: the value, up to a constant and to rounding."""
        value = float(self.value(design))
        if np.isnan(value):
            raise InputError(f"{self._name} is NaN for indices {design.tolist()}; return inf for a useless design.")
        return value

    def _shift(self, design: Array) -> float:
        """The value minus the score."""
        return 0.0

    def _scale(self, score: float) -> float:
        """What changes of the score are relative to."""
        return abs(score)

    def _swap_row(self, design: Array, position: int, columns: Array) -> Array:
        row, trial = np.full(len(columns), np.inf), design.copy()
        for slot in np.flatnonzero(~np.isin(columns, design)):
            trial[position] = columns[slot]
            row[slot] = self._score(trial.copy())
        return row

    def _swaps(self, design: Array, columns: Array | slice, blocked: Array) -> Array:
        """Some columns of a table whose least open entry in each row is exact if it improves the design."""
        table = np.array(self.swap_values(design.copy()), float)
        if table.shape != (len(design), self.size):
            raise InputError(f"swap_values returned shape {table.shape}; it must be {(len(design), self.size)}.")
        return np.where(np.isnan(table), np.inf, table)[:, columns]

    def _additions(self, design: Array, columns: Array) -> Array:
        """The scores after adding each of `columns`."""
        return np.array([self._score(np.append(design, x)) for x in columns])

    def _affinity(self, index: int) -> Array | None:
        """The odds of each candidate as a random substitute for this one; None for equal odds."""
        return None

    def _rules(self) -> Rules:
        """The rules when none are given: distinct points."""
        rules = Rules(np.arange(self.size) if self.points is None else self.points)
        rules._spatial = self.points is not None
        return rules

    def _prepare(self) -> None:
        """Compute now what a long search would need anyway."""
        return None

    def _design(self, indices: Array, **details: Any) -> Design:
        value = float(self.value(indices))
        if not np.isfinite(value):
            raise InputError(
                f"{self._name} is {value} for every design of {len(indices)} points that was tried. "
                "Ask for more points, loosen the rules, or simplify the model."
            )
        return Design(indices, None if self.points is None else self.points[indices], value, self._name, **details)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.size} candidates)"


class _Adapted(ExactCriterion):
    def __init__(self, source: Any, size: int, points: Array | None) -> None:
        self.source, self.size, self.points = source, size, points

    @property
    def _name(self) -> str:
        return getattr(self.source, "__name__", type(self.source).__name__)

    @property
    def _fast(self) -> bool:
        return hasattr(self.source, "swap_values")

    def value(self, indices: ArrayLike) -> float:
        return float(getattr(self.source, "value", self.source)(self._indices(indices)))

    def swap_values(self, indices: ArrayLike) -> Array:
        return self.source.swap_values(indices) if self._fast else super().swap_values(indices)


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
    if isinstance(criterion, ExactCriterion) and own is not None:
        return criterion
    if (size := own or size) is None:
        raise InputError("criterion does not say how many candidates there are; give it `size`, or pass rules.")
    return _Adapted(criterion, size, getattr(criterion, "points", points))
