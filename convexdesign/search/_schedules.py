"""Schedules: how the threshold of an annealing changes from round to round.

The threshold plays the part of a temperature. It is the mean of the random allowance by which a move may raise the
score; see `Search.choose`. A schedule is a generator that yields each `Round`, and is sent its `RoundOutcome`.
"""

from collections.abc import Generator
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ._offers import Offer, every
from ._search import Search
from ._state import State, score_to_beat

# The first adaptive threshold, as a share of the score's scale. It is the mean allowance in the first round of
# Gauthier and Pronzato (2014).
_FIRST_THRESHOLD = 0.0025

# A round that accepts about this share of its moves, or less, is too cold.
_LOW_ACCEPTANCE = 0.1

# A round that accepts more than this share is too warm.
_HIGH_ACCEPTANCE = 0.8

# While rounds improve on the best design, the threshold is multiplied or divided by this.
_IMPROVING_FACTOR = 0.8

# While they do not, it rises quickly, to leave the local optimum...
_WARMING_FACTOR = 1 / 0.7

# ...and then falls slowly, to find another.
_COOLING_FACTOR = 0.9

# The first and last threshold of a cooling, in units of the usual cost of a point's cheapest move. At the first a
# local optimum begins to melt, and at the last few moves are accepted.
_MELTING_RANGE = (1.2, 0.25)


class Round(NamedTuple):
    """So many sweeps over the design at one threshold."""

    threshold: float
    sweeps: int


class RoundOutcome(NamedTuple):
    """The shares of a round's moves that were accepted, and that improved on the best design so far."""

    accepted: float
    improved: float


Schedule: TypeAlias = Generator[Round, RoundOutcome, None]


class RoundCounter(Protocol):
    """A progress bar."""

    def update(self) -> object: ...


def adaptive(state: State, rounds: int, sweeps: int) -> Schedule:
    """The schedule of Jin, Chen and Sudjianto (2005): cool while improving; otherwise warm quickly and cool slowly."""
    # A start that is of no use has no scale.
    scale = state.scale if np.isfinite(state.scale) else 1.0
    threshold = _FIRST_THRESHOLD * scale
    warming = True
    for _ in range(rounds):
        accepted, improved = yield Round(threshold, sweeps)
        if improved > 0:
            if accepted <= _LOW_ACCEPTANCE:
                threshold *= 1 / _IMPROVING_FACTOR
            elif improved < accepted:
                threshold *= _IMPROVING_FACTOR
            continue

        # Between the two rates, the threshold keeps its direction.
        if accepted < _LOW_ACCEPTANCE:
            warming = True
        elif accepted > _HIGH_ACCEPTANCE:
            warming = False
        threshold *= _WARMING_FACTOR if warming else _COOLING_FACTOR


def cooling(
    search: Search,
    state: State,
    sweeps: int,
    bar: RoundCounter | None,
    melting: tuple[float, float] = _MELTING_RANGE,
    offer: Offer = every,
) -> Schedule:
    """Geometric cooling of a local optimum over so many sweeps, and then two sweeps at a threshold of zero.

    `melting` holds the first and last threshold, in units of the usual cost of the cheapest move that the `offer`
    makes to a point. If that cost is not positive and finite, the schedule is empty.
    """
    usual_cost = _usual_cheapest_cost(search, state, offer)
    if not 0 < usual_cost < np.inf:
        return
    thresholds = usual_cost * np.geomspace(*melting, sweeps)
    for threshold in [*thresholds, 0.0, 0.0]:
        yield Round(threshold, 1)
        if bar is not None:
            bar.update()


def _usual_cheapest_cost(search: Search, state: State, offer: Offer) -> float:
    """The median, over the design's points, of the rise of the score by a point's cheapest move."""
    rounding = state.score - score_to_beat(state)
    cheapest_scores = []
    for position in range(len(state.indices)):
        scores = offer(search, state, position).scores
        # A move to an equal candidate costs nothing, and says nothing about melting.
        differs = np.abs(scores - state.score) > rounding
        cheapest_scores.append(scores[differs].min(initial=np.inf))
    return np.median(cheapest_scores) - state.score
