"""Which lower bounds `kriging_design` computes for a design, and how it reports the best of them."""

import warnings
from dataclasses import replace

import numpy as np

from .._support.checks import Array
from ..errors import DesignWarning
from ..search import TIE, Design, ExactCriterion, as_value, branch_and_bound, gap_scale, root_bound
from ._request import SiteProblem
from .criteria._imse import IMSE
from .criteria._max_variance import MaxVariance
from .fields import prior_rounding

# Up to this many usable candidates, a minorant is cheap enough to be computed always.
_MOST_CANDIDATES_ALWAYS_BOUNDED = 1200

# On more candidates, it would outlast the search for more sites than this, or a search at a low effort.
_MOST_SITES_BOUNDED = 120

# Where the criterion's own bound proves this share of the value, such a minorant adds little for its cost.
_TIGHT_SHARE = 0.94

# A bound that is above the value by this share of it equals it but for rounding.
_BOUND_EXCESS_TOLERANCE = 1e-9

# Warnings point at the user's call: past this module, `kriging_design` and its decorator.
_CALLER_STACK_LEVEL = 4


def is_proved_optimal(criterion: ExactCriterion, indices: Array, value: float, enumerated_bound: float | None) -> bool:
    """Whether trying all designs showed that none is better than this value by more than a tie."""
    if enumerated_bound is None:
        return False
    return enumerated_bound >= value - TIE * criterion.tolerance_scale(indices)


def criterion_bound(problem: SiteProblem, n: int) -> float | None:
    """The criterion's own bound for n sites. For the named criteria it is spectral, and holds off the candidates."""
    search = problem.search
    bound = search.criterion.bound_for(n, search.rules, search.deadline.remaining())
    if bound is None:
        return None
    return as_value(bound, "bound_for")


def best_bound(problem: SiteProblem, chosen: Array, value: float, enumerated_bound: float | None) -> float | None:
    """The largest of the bounds that apply and are worth their cost, for the design `chosen` with this value."""
    search = problem.search
    own_bound = criterion_bound(problem, len(chosen))
    bounds = [own_bound]

    # The other bounds hold only for designs among the candidates.
    if problem.refine_box is None:
        if not problem.sampled_candidates and _is_minorant_worthwhile(problem, len(chosen), value, own_bound):
            bounds.append(root_bound(search.criterion, search.rules, chosen, search.deadline))
        bounds.append(enumerated_bound)

    informative = [bound for bound in bounds if bound is not None and bound > -np.inf]
    return max(informative, default=None)


def _is_minorant_worthwhile(problem: SiteProblem, n: int, value: float, own_bound: float | None) -> bool:
    """Whether a minorant is cheap, or promises a better bound at a cost in proportion to the search."""
    if problem.search.usable.sum() <= _MOST_CANDIDATES_ALWAYS_BOUNDED:
        return True
    is_tight = own_bound is not None and 0 < _TIGHT_SHARE * value <= own_bound
    return n <= _MOST_SITES_BOUNDED and problem.plan.effort >= 1 and not is_tight


def close_gap(problem: SiteProblem, chosen: Array, bound: float | None, gap: float) -> tuple[Array, float | None]:
    """Branch and bound from a design and a bound, until they are within the gap. Returns the best of each."""
    search = problem.search
    plan = problem.plan
    unit = gap_scale(search.criterion, chosen, search.criterion.value(chosen))
    return branch_and_bound(
        search.criterion, search.rules, chosen, bound, gap, unit, search.deadline, plan.n_jobs, plan.progress
    )


def with_bound(problem: SiteProblem, design: Design, bound: float | None) -> Design:
    """The finished design, with its bound and its efficiency. A bound that cannot be trusted gets a warning instead."""
    criterion = problem.search.criterion
    deadline = problem.search.deadline
    if _is_lost_in_rounding(problem, design.value):
        message = "The errors are lost in the rounding of the trend's prior. Drop trend_covariance, or add noise."
        warnings.warn(message, DesignWarning, stacklevel=_CALLER_STACK_LEVEL)
        bound = None
    if bound is None:
        # The time limit may be why there is none. A criterion's bound keeps its own clock, so this one is read again.
        return replace(design, stopped_early=deadline.passed())

    design = replace(design, stopped_early=deadline.hit)
    is_consistent = bound <= design.value + _BOUND_EXCESS_TOLERANCE * abs(design.value)
    if not is_consistent:
        warnings.warn(
            f"The lower bound on {design.criterion}, {bound:.10g}, is above this design's value, {design.value:.10g}, "
            "so one of them is wrong and no bound is reported. Test the kernel with kernels.check, and a criterion "
            "of your own with exact.check.",
            DesignWarning,
            stacklevel=_CALLER_STACK_LEVEL,
        )
        return design
    if bound >= design.value:
        return replace(design, lower_bound=design.value, efficiency=1.0)
    return replace(design, lower_bound=bound, efficiency=criterion.efficiency_bound(design.value, bound))


def _is_lost_in_rounding(problem: SiteProblem, value: float) -> bool:
    """Whether a value is a variance so small beside a prior on the trend that it has hardly any digits."""
    if not isinstance(problem.search.criterion, IMSE | MaxVariance):
        return False
    return value < prior_rounding(problem.field.kernel, problem.points)
