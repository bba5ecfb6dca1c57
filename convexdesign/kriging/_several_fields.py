"""One design for several fields, each of which is measured against its own best design.

With v_k the criterion of field k, and b_k its value at the best design that is found for that field alone, the loss of
a field is v_k / b_k. The generalized variance is a logarithm already, so its loss is v_k - b_k. Neither depends on the
field's unit. The design minimises the mean of the losses, or the largest.
"""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._support.runtime import Deadline
from ..errors import InputError
from ..search import Design, ExactCriterion
from ._problem import SiteProblem
from .criteria._variances import is_lost_in_rounding


def design_for_all(problem: SiteProblem, solve: Callable[[SiteProblem], Design]) -> Design:
    """The design for the mean or the largest loss. `solve` gives the best design for a problem's criterion."""
    losses = []
    own_bests = []
    for position, criterion in enumerate(problem.field_criteria):
        own_best = _own_best(problem, position, solve)
        losses.append(_loss(criterion, own_best, position, problem.is_logarithmic))
        own_bests.append(own_best)

    if problem.is_maximin:
        combined = ExactCriterion.__worst_case__(losses)
    else:
        combined = sum(losses[1:], losses[0]) / len(losses)

    # Where the fields are alike, one's own best design is hard to beat.
    start = min((np.asarray(own_best.indices) for own_best in own_bests), key=combined.value)
    design = solve(replace(problem, criterion=combined, start=start))

    stopped_early = any(searched.stopped_early for searched in [*own_bests, design])
    return _as_relative(problem, replace(design, stopped_early=stopped_early))


def _own_best(problem: SiteProblem, position: int, solve: Callable[[SiteProblem], Design]) -> Design:
    """The design that the same call would give for one field, within its share of the time."""
    seconds = problem.deadline.remaining()
    if seconds is not None:
        # The search for all the fields together gets half of the time.
        seconds /= 2 * len(problem.field_criteria) - position
    alone = replace(
        problem,
        criterion=problem.field_criteria[position],
        rng=copy.deepcopy(problem.rng),
        deadline=Deadline(seconds),
        wants_bound=problem.gap is not None,
    )
    return solve(alone)


def _loss(criterion: ExactCriterion, own_best: Design, position: int, is_logarithmic: bool) -> ExactCriterion:
    """A field's criterion against its value at its own best design."""
    if is_logarithmic:
        return criterion - own_best.value
    indices = np.asarray(own_best.indices)
    if criterion.value_floor(indices, own_best.value) <= 0 or is_lost_in_rounding(criterion, indices):
        raise InputError(
            f"The best design for field {position} leaves no error beyond rounding, so no other can be compared with "
            "it. Add noise to that field, leave it out, or ask for fewer sites."
        )
    return criterion / own_best.value


def _as_relative(problem: SiteProblem, design: Design) -> Design:
    """The design with a name that says what its value is, and the efficiency of the fields' own criterion."""
    summary = "largest" if problem.is_maximin else "mean"
    first = problem.field_criteria[0]
    if problem.is_logarithmic:
        name = f"{summary} excess of log GV over each field's best"
    else:
        name = f"{summary} ratio of {first.traits.name} to each field's best"
    design = replace(design, criterion=name)
    if design.lower_bound is None or design.efficiency is not None:
        return design
    return replace(design, efficiency=first.efficiency_bound(design.value, design.lower_bound))
