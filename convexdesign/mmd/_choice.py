"""Handing a request to the search, which chooses among the candidates."""

from dataclasses import replace

from .._support.checks import Array, as_count
from ..search import Design, ExactCriterion, Found, RuleSet, bounded_design, declared_task, find_design
from ._request import Procedure, Request


def chosen_design(
    criterion: ExactCriterion, rules: RuleSet, start: Array | None, request: Request, procedure: Procedure
) -> Design:
    """The best candidates for equal weights, by the steps of `exact_design`. It has a bound only if `gap` asks."""
    # Annealing by single swaps is nearly always as good as pairs of swaps or an enumeration, and much quicker. But
    # constraints may block all its moves.
    is_constrained = request.constraints is not None
    task = declared_task(
        criterion,
        request.constraints,
        procedure.plan(as_count(request.n, "n")),
        procedure.rng,
        procedure.deadline,
        rules=rules,
        start=start,
        gap=request.gap,
        pairs=is_constrained,
    )
    task = replace(task, may_enumerate=is_constrained, wants_bound=request.gap is not None)
    found = find_design(task)
    # An enumeration's bound is left out. It allows for ties on the scale of the kernel, and an MMD can be far smaller.
    return bounded_design(task, Found(found.indices))
