"""The search for a criterion that scores one point's swaps cheaply, such as an MMD: grow, descend and anneal."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._support.checks import Array
from .._support.runtime import Deadline, progress_bar
from ..errors import InfeasibleError
from ._annealing import annealed
from ._descent import descend
from ._first_design import first_design
from ._offers import every
from ._plans import Plan
from ._schedules import cooling
from ._search import Search

# Scores in all the rows of a cooling, at an effort of 1.
_COOLING_SCORES = 8e7

# The fixed cost of a row, counted in scores.
_ROW_OVERHEAD = 1000

# The fewest and the most sweeps at that effort, whatever a sweep costs.
_SWEEP_LIMITS = (5, 160)

# A cooling of no more sweeps than this does not get back to where it began, so it is left out.
_TOO_FEW_SWEEPS = 10


def search_by_rows(search: Search, start: Array, plan: Plan) -> Array:
    """The best design found from a `start` of up to n points, which are free to move."""
    # The first design is finished whatever the time.
    unhurried = replace(search, deadline=Deadline())
    state = unhurried.grow(start, plan.n)
    if state is None:
        state = search.criterion.search_state(_any_design(search, start, plan.n))

    scores_per_sweep = plan.n * (search.rules.size + _ROW_OVERHEAD)
    sweeps = int(plan.effort * np.clip(_COOLING_SCORES / scores_per_sweep, *_SWEEP_LIMITS))
    with progress_bar(sweeps, "swapping", plan.progress) as bar:
        # A cooling takes its thresholds from the moves away from a local optimum.
        state = descend(search, state, limit=max(sweeps, _TOO_FEW_SWEEPS))
        if sweeps > _TOO_FEW_SWEEPS and not search.deadline.passed():
            state = annealed(search, state, cooling(search, state, sweeps, bar), every)
            state = descend(search, state, limit=sweeps)
    return state.indices


def _any_design(search: Search, start: Array, n: int) -> Array:
    """A random permitted design, which holds the start if the rules leave room around it."""
    if len(start) > 0:
        with suppress(InfeasibleError):
            return first_design(search, n, base=start)
    return first_design(search, n)
