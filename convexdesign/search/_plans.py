"""What a recipe asks of a search for n distinct points, and the sizes at which the search changes its method."""

from dataclasses import dataclass

import numpy as np

from ._criterion import ExactCriterion

# The most candidates that are searched whole. Such a search keeps matrices of their number squared.
_DENSE = 4000

# It also keeps matrices of candidates by target points. Those may be this many times the largest square ones.
_TARGET_MATRIX_RATIO = 1.25

# The fewest candidates, and target points, in the stand-in for a set that is too large to search whole.
_LEAST_STAND_IN = 2500

# A stand-in grows with the design, to leave each point a choice of about so many candidates.
_STAND_IN_PER_POINT = 10

# Beyond this many design points, a table of swaps takes long enough that descents are rationed.
MANY_POINTS = 150

# Steps of the descent from a greedy design of such a size, after which it gains under 0.05%.
LONG_DESCENT_STEPS = 60

# A step or a round that gains less than this share of the score's scale has stalled.
STALLED_GAIN = 2e-4


@dataclass(frozen=True)
class Plan:
    """The user's arguments that shape a search."""

    # The number of points.
    n: int
    # A factor on the work, which is 1 by default.
    effort: float
    n_jobs: int | None
    progress: bool
    # Whether later searches use the same matrices over the candidates, so that a low effort saves nothing on those.
    shares_matrices: bool = False


def is_dense(criterion: ExactCriterion) -> bool:
    """Whether the matrices of a search over all candidates fit in memory."""
    if criterion.size > _DENSE:
        return False
    entries = criterion.size * criterion.traits.target_size
    return entries <= _DENSE**2 * _TARGET_MATRIX_RATIO


def stand_in_size(n: int) -> int:
    """How many representatives of the candidates, and of the target, a search for n points uses on a large set."""
    return int(np.clip(_STAND_IN_PER_POINT * n, _LEAST_STAND_IN, _DENSE))
