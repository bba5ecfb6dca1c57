"""Offers: the ways to select and score the substitutes for one point, among which an annealing chooses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .._support.checks import Array, as_choice
from .._support.linalg import smallest
from ._descent import scored_row
from ._search import LEAST_ODDS, Search
from ._state import State, swapped

# For each `method` of the public searches: neighbours are drawn from this many times their number.
_POOL_FACTORS = {"proximity": 1, "random_proximity": 2}


class Substitutes(NamedTuple):
    """What is offered for one point of a design."""

    # The candidates on offer. None stands for all of them, in their order.
    candidates: Array | None
    # The score after the swap for each.
    scores: Array
    # Whether those swaps are known to keep the rules. If not, `rules.permits` must see the chosen one.
    vouched: bool


# A function of the search, the state and the position of the point.
Offer: TypeAlias = Callable[[Search, State, int], Substitutes]


def every(search: Search, state: State, position: int) -> Substitutes:
    """Offer all the candidates. This suits a criterion whose rows of swaps are cheap."""
    scores, vouched = scored_row(search, state, position)
    return Substitutes(None, scores, vouched)


def neighbours_only(search: Search, state: State, position: int) -> Substitutes:
    """Offer the candidates next to the point that are not in the design."""
    design = state.indices
    candidates = search.around(design[position : position + 1])
    unused = (candidates[:, None] != design).all(axis=1)
    candidates = candidates[unused]
    return Substitutes(candidates, _scores(state, position, candidates), vouched=False)


def pool_factor_of(method: str) -> int:
    """The `SampledOffer.pool_factor` that a user's `method` stands for."""
    return _POOL_FACTORS[as_choice(method, "method", _POOL_FACTORS)]


@dataclass(frozen=True)
class SampledOffer:
    """Offer only the best permitted one of `near` neighbours and `far` random candidates.

    The neighbours are drawn from the `pool_factor * near` nearest substitutes, and the others with the state's `odds`
    (Gauthier and Pronzato 2014). Random candidates make up for any neighbours that are lacking.
    """

    near: int = 8
    far: int = 8
    pool_factor: int = 1

    def __call__(self, search: Search, state: State, position: int) -> Substitutes:
        candidates = self._sample(search, state, position)
        scores = _scores(state, position, candidates)
        for slot in np.argsort(scores):
            trial = swapped(state.indices, position, candidates[slot])
            if search.rules.permits(trial):
                return Substitutes(candidates[[slot]], scores[[slot]], vouched=True)
        return Substitutes(candidates[:0], scores[:0], vouched=True)

    def _sample(self, search: Search, state: State, position: int) -> Array:
        """Distinct substitutes for the point: the neighbours, then the random ones."""
        design = state.indices
        is_substitute = search.substitutes(design, position)

        pool_size = self.pool_factor * self.near
        # Some of the nearest may be in the design, so that many more are looked up.
        nearest = search.nearest(design[position], pool_size + len(design))
        pool = nearest[is_substitute[nearest]][:pool_size]
        neighbours = search.rng.permutation(pool)[: self.near]

        is_substitute[neighbours] = False
        others = np.flatnonzero(is_substitute)
        odds = state.odds(position)
        # The shortest exponential waiting times, whose rates are the odds, are a sample without replacement.
        waiting_times = search.rng.exponential(size=len(others))
        if odds is not None:
            waiting_times /= np.maximum(odds[others], LEAST_ODDS)
        drawn = smallest(waiting_times, self.near + self.far - len(neighbours))
        return np.concatenate([neighbours, others[drawn]])


def _scores(state: State, position: int, candidates: Array) -> Array:
    """The scores after one point is replaced by each of the candidates, of which there may be none."""
    if len(candidates) == 0:
        return np.zeros(0)
    none_blocked = np.zeros((1, len(candidates)), bool)
    return state.swaps(slice(position, position + 1), candidates, none_blocked)[0]
