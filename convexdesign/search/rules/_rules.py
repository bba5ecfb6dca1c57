"""The rules of field work: where sites may go, how close, and at what cost."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from ..._support.checks import Array, as_indices, as_number, as_vector, check_sign
from ..._support.linalg import EPS, row_labels, rows_in, smallest
from ..._support.memory import check_memory
from ..._support.overrides import overrides
from ...errors import InfeasibleError, InputError
from ...space import as_points
from .._criterion import ExactCriterion
from .._state import ALL
from ._packing import pack
from ._rule_set import NOTHING, RuleSet

_ROUNDING = 1e-12  # A distance or cost that misses its limit by this share meets it.
_FEW = 300  # Up to this many sites, all their distances are quicker than a tree.
_COARSEST = 1e-3  # The most, as a share of a distance, that is ever put down to the rounding of coordinates.


class Rules(RuleSet):
    """Which sets of (N, d) `candidates` are designs. A search never returns one that breaks a rule.

    New sites are distinct, and never on an `existing` site. `allowed` is an (N,) mask. `min_distance` holds
    among new sites and to existing ones. `cost` is a number or (N,), and the costs of a design sum to at
    most `budget`. A subclass may override `permits` alone, which then has the only word on every move.
    """

    def __init__(
        self,
        candidates: ArrayLike,
        *,
        existing: ArrayLike | None = None,
        allowed: ArrayLike | None = None,
        min_distance: float | None = None,
        cost: ArrayLike | None = None,
        budget: float | None = None,
    ) -> None:
        self.site_coordinates = self._places = places = as_points(candidates, "candidates")
        self._existing = as_points(
            [] if existing is None else existing, "existing", dim=places.shape[1], empty=True, like=candidates
        )
        if (cost is None) != (budget is None):
            raise InputError("cost and budget go together: give both, or neither.")
        self._cost, self._budget = None, np.inf
        if cost is not None:
            self._cost = check_sign(as_vector(cost, "cost", len(places), broadcast=True), "cost", zero=True)
            self._budget = as_number(budget, "budget", zero=True) * (1 + _ROUNDING)
        self._min_distance = 0.0 if min_distance is None else as_number(min_distance, "min_distance", zero=True)
        self._spacing = self._min_distance and _less_rounding(self._min_distance, np.vstack([places, self._existing]))
        self._labels = row_labels(places)
        self._allowed = as_mask(allowed, len(places))
        self._vacant = self._allowed & ~rows_in(places, self._existing)
        self._open = self._vacant.copy()
        if self._spacing and len(self._existing):
            self._open &= KDTree(self._existing).query(places)[0] >= self._spacing
        self._repeated = bool((self._labels != np.arange(len(places))).any())

    @property
    def size(self) -> int:
        """The number of candidates."""
        return len(self._open)

    def permits(self, indices: ArrayLike) -> bool:
        """Whether the design with these indices keeps every rule. Costs O(n^2)."""
        design = as_indices(indices, "indices", self.size)
        return bool(
            self._open[design].all()
            and len(set(self._labels[design].tolist())) == len(design)
            and (self._cost is None or self._cost[design].sum() <= self._budget)
            and (not self._spacing or least_distance(self._places[design]) >= self._spacing)
        )

    def _conflicts(self, design: Array, columns: Array | slice = ALL) -> Array:
        check_memory(len(design), self.size, "Keeping these sites apart", "Lower n, or use fewer candidates.")
        if self._spacing:
            return cdist(self._places[design], self._places[columns]) < self._spacing
        return self._labels[design, None] == self._labels[columns]

    def _free(self, design: Array) -> Array:
        if self._spacing or self._repeated:
            return self._open & ~self._conflicts(design).any(axis=0)
        free = self._open.copy()
        free[design] = False
        return free

    def blocked_swaps(self, indices: Array, positions: slice, columns: Array | slice) -> Array | None:
        closed = ~self._open
        closed[indices] = True
        count = len(indices[positions])
        blocked = closed[None, columns] if count == 1 else np.repeat(closed[None, columns], count, axis=0)
        if self._spacing or self._repeated:
            conflicts = self._conflicts(indices, columns)
            blocked |= conflicts.sum(axis=0) > conflicts[positions]
        if self._cost is not None:
            spent = self._cost[indices]
            blocked |= self._cost[columns] > (self._budget - spent.sum() + spent[positions])[:, None]
        return blocked

    def _affordable(self, free: Array, design: Array, later: int) -> Array:
        """The free candidates that leave enough of the budget for the cheapest `later` more."""
        if self._cost is None:
            return free
        cheapest = np.sort(self._cost[free][smallest(self._cost[free], later + 1)])
        if len(cheapest) <= later:
            return np.zeros(self.size, bool)
        left = self._budget - self._cost[design].sum() - cheapest[:later].sum()
        return free & (np.maximum(self._cost, cheapest[-1]) <= left)

    def open_additions(self, indices: Array, later: int = 0) -> Array:
        return self._affordable(self._free(indices), indices, later)

    def completed(self, indices: Array, order: Array, n: int) -> Array:
        design, free = indices, self._free(indices)
        while len(design) < n:
            fits = self._affordable(free, design, n - len(design) - 1)[order]
            if not fits.any():
                break
            design = np.append(design, order[np.argmax(fits)])
            free &= ~self._conflicts(design[-1:])[0]
        return design

    def _orders(self, rng: np.random.Generator) -> Iterator[Array]:
        yield from (rng.permutation(self.size) for _ in range(3))
        if self._cost is not None:
            yield np.argsort(self._cost, kind="stable")
        # Sweeping across the region packs sites more tightly than chance does.
        yield np.lexsort(self._places.T)
        for _ in range(20):
            yield np.argsort(self._places @ rng.normal(size=self._places.shape[1]), kind="stable")

    def random_design(self, n: int, rng: np.random.Generator, indices: Array = NOTHING) -> Array:
        if overrides(type(self), Rules, "permits"):  # These rules only propose; they may be looser or stricter.
            with suppress(InfeasibleError):
                if self.permits(design := self._sample(n, rng, indices)):
                    return design
            return super().random_design(n, rng, indices)
        return self._sample(n, rng, indices)

    def _sample(self, n: int, rng: np.random.Generator, base: Array) -> Array:
        self._check_count(n)
        for order in self._orders(rng):
            if len(design := Rules.completed(self, base, order, n)) == n:
                return design
        packed, proved = self._pack(base, n)
        if packed is not None:
            return packed
        sites = f"{n} sites" + f" that include the {len(base)} given" * bool(len(base))
        claim = f"No {sites}" if proved else f"No design of {sites} was found to"
        spacing = f"min_distance={self._min_distance:.6g}"
        if self._cost is not None:
            unpriced = copy.copy(self)
            unpriced._cost = None
            unpriced._sample(n, rng, base)  # Raises if the spacing binds without the budget.
            both = f" while keeping {spacing}" if self._spacing else ""
            raise InfeasibleError(f"{claim} fit budget={self._budget:.6g}{both}. Raise budget, or lower n.")
        raise InfeasibleError(f"{claim} keep {spacing}. Lower min_distance or n, or add candidates.")

    def _check_count(self, n: int) -> None:
        stages = [
            (np.ones(self.size, bool), "there are only {} distinct candidates. Lower n, or add candidates."),
            (self._allowed, "only {} distinct candidates are allowed. Lower n, or allow more."),
            (
                self._vacant,
                "only {} distinct candidates are not on existing sites. Lower n, or add candidates.",
            ),
            (
                self._open,
                "only {} candidates keep min_distance from existing sites. Lower min_distance or n.",
            ),
        ]
        for mask, message in stages:
            if (count := len(np.unique(self._labels[mask]))) < n:
                raise InfeasibleError(f"n is {n}, but {message.format(count)}")
        if self._cost is not None and (least := np.sort(self._cost[self._open])[:n].sum()) > self._budget:
            raise InfeasibleError(
                f"budget is {self._budget:.6g}, but the {n} cheapest usable sites cost {least:.6g}. "
                "Raise budget, or lower n."
            )

    def _pack(self, base: Array, n: int) -> tuple[Array | None, bool]:
        """Decide by an integer program: a design if one is found, and whether the answer is proved."""
        free = np.flatnonzero(self._free(base))
        cost = np.zeros(self.size) if self._cost is None else self._cost
        found, proved = pack(
            self._places[free],
            self._spacing,
            cost[free],
            self._budget - cost[base].sum(),
            n - len(base),
            lambda chosen: Rules.permits(self, np.r_[base, free[chosen]]),
        )
        return None if found is None else np.r_[base, free[found]], proved

    def restricted_to(self, indices: Array) -> RuleSet:
        clone = copy.copy(self)
        for name in ("_places", "site_coordinates", "_labels", "_allowed", "_vacant", "_open", "_cost"):
            if (value := getattr(self, name)) is not None:
                setattr(clone, name, value[indices])
        return clone

    def __repr__(self) -> str:
        return f"{type(self).__name__}({int(self._open.sum())} of {self.size} candidates open)"


def _less_rounding(distance: float, places: Array) -> float:
    """The least computed distance that may be `distance`: coordinates are rounded in proportion to their size."""
    sizes = np.abs(places).max(axis=0)[np.ptp(places, axis=0) > 0]
    return distance * (1 - _ROUNDING) - min(2 * EPS * float(np.linalg.norm(sizes)), _COARSEST * distance)


def least_distance(places: Array) -> float:
    if len(places) <= _FEW:
        return float(pdist(places).min(initial=np.inf))
    return float(KDTree(places).query(places, 2)[0][:, 1].min())


def least_spacing(rules: Any) -> float:
    """The least computed distance between two sites that the rules accept."""
    return rules._spacing


def as_mask(allowed: ArrayLike | None, size: int) -> Array:
    if allowed is None:
        return np.ones(size, bool)
    mask = np.asarray(allowed)
    if mask.shape != (size,) or not np.isin(mask, (0, 1)).all():
        raise InputError(f"allowed must be a mask of {size} true or false values, one per candidate.")
    return mask.astype(bool)


def unplaced(size: int, **limits: Any) -> Rules:
    """Rules for candidates that are all different, and whose distances mean nothing."""
    rules = Rules(np.arange(size), **limits)
    rules.site_coordinates = None
    return rules


def default_rules(criterion: ExactCriterion) -> Rules:
    """Distinct points, away from the criterion's existing sites."""
    places = criterion.points if criterion.traits.site_coordinates is None else criterion.traits.site_coordinates
    return (
        unplaced(criterion.size)
        if places is None
        else Rules(places[: criterion.size], existing=places[criterion.size :])
    )


def cheapest(rules: RuleSet, count: int) -> Array:
    """The usable candidates that cost least, which a tight budget needs; none without costs."""
    if not isinstance(rules, Rules) or rules._cost is None:
        return NOTHING
    return smallest(np.where(rules._open, rules._cost, np.inf), count)
