"""The best n points for a maximum mean discrepancy: `mmd_design`, and its choice of a method."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Seed, as_choice, as_count, as_number, as_rng
from .._support.runtime import Deadline, one_thread
from ..errors import InputError
from ..kernels import Kernel, Potential, check_order, discrepancy
from ..search import Design, Rules, RuleSet, bounding_box, descend_in_box, inside, least_spacing, own_rules, spaced
from ..space import Normal, Target, Uniform, as_measure
from ._arguments import FieldLimits, kernel_or_default
from ._choice import chosen_design
from ._compression import ESTIMATED, table_kernel
from ._energy import PairEnergy
from ._free_points import design_weights, discrepancy_and_gradient
from ._latin import REACH_IN_CELL, latin_points
from ._pace import Pace
from ._request import CountConstraints, Procedure, Request, read_refine
from ._spread import is_maximum_projection, spread_design
from ._target_search import compressed_design, searched_design
from ._thinning import suits_cells, thin_cell_by_cell
from ._vanishing import warn_if_vanishing

# The short moves within the cells of a Latin hypercube get this share of the usual iterations of a refinement.
_LATIN_REFINING_SHARE = 0.25


@one_thread()
def mmd_design(
    kernel: Kernel | None,
    target: Target | ArrayLike | None,
    n: int,
    *,
    candidates: Uniform | ArrayLike | None = None,
    existing: ArrayLike | None = None,
    allowed: ArrayLike | None = None,
    min_distance: float | None = None,
    cost: ArrayLike | None = None,
    budget: float | None = None,
    rules: Rules | None = None,
    constraints: CountConstraints | None = None,
    start: ArrayLike | Design | None = None,
    latin: bool = False,
    weights: str = "equal",
    refine: bool | Uniform | None = None,
    gap: float | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """n points with a small squared MMD to the target: greedy herding, swaps, then gradient steps.

    The arguments shared with `herd` mean the same; `kernel=None` gives well-spread points in a box, or
    representative rows of a table. `weights` is "equal" or "optimal" (of sum 1 and any sign). `refine` moves
    the points off the candidates: within the target's extent if True, or within a given box. It is on by
    default for a continuous target without `candidates`. With `kernels.EnergyDistance` the refined points
    are support points. `effort` scales the search; a sweep of swaps costs O(n N). No row is chosen twice, but
    equal rows of a table are each a row.

    `allowed`, `min_distance`, `cost` and `budget` are the `exact.Rules`; of these, only `min_distance` goes with
    `refine`. `rules` of your own take their place. `start` is a design, its indices or its points, which the search
    completes to n and improves; the candidates are always chosen for equal weights.

    `constraints` and `gap` are those of `exact_design`: the first holds for w = counts / n at the candidates, and the
    second asks for a proof, without which there is no `lower_bound`. Both need a list of candidates, or a table, and
    neither goes with `refine`. A proof needs a target and equal weights.

    With `target=None` the points only repel each other, and the value is the mean of the kernel over their pairs.
    That gives Fekete points for `kernels.Riesz` or `Logarithmic`. `candidates` may then be a box, and a sweep costs
    O(n^2 N). In a box, a separable `Riesz` kernel gives a maximum-projection design, and `kernel=None` a maximin
    design, whose value is minus the least distance in the unit cube.

    `latin` gives a Latin hypercube in the box that is the target, or without one `candidates`: on every axis, one
    point in each of n equal cells. Large tables are
    compressed or thinned cell by cell, and the design's `criterion` then says that its value is estimated.

    >>> np.sort(cd.mmd_design(cd.kernels.EnergyDistance(), cd.Uniform(0, 1), 5).points[:, 0]).round(3)
    array([0.1, 0.3, 0.5, 0.7, 0.9])
    """
    limits = FieldLimits(allowed, min_distance, cost, budget)
    request = Request(
        kernel=kernel,
        n=n,
        candidates=candidates,
        existing=existing,
        limits=limits,
        rules=rules,
        start=start,
        constraints=constraints,
        gap=gap,
    )
    if latin and (constraints is not None or gap is not None):
        raise InputError("latin takes neither constraints nor gap, since it has no candidates. Drop latin, or those.")
    procedure = Procedure(
        rng=as_rng(rng),
        pace=Pace(Deadline(time_limit)),
        effort=as_number(effort, "effort"),
        optimal_weights=as_choice(weights, "weights", ("equal", "optimal")) == "optimal",
        refine=read_refine(refine, request, target),
        n_jobs=n_jobs,
        progress=progress,
    )

    if gap is not None and (target is None or procedure.optimal_weights):
        raise InputError("gap needs a target and weights='equal', since only that MMD has bounds. Drop gap.")

    if target is None:
        design = _design_without_target(request, procedure, latin=latin)
    elif latin:
        design = _latin_design(target, request, procedure)
    elif isinstance(target, Uniform | Normal):
        design = searched_design(target, request, procedure)
    else:
        design = _table_design(target, request, procedure)
    warn_if_vanishing(kernel, target, as_count(n, "n"))
    return design


def _latin_design(box: Target | ArrayLike | None, request: Request, procedure: Procedure) -> Design:
    """A Latin hypercube in the target, whose points are then refined within their cells."""
    if not isinstance(box, Uniform) or not request.is_plain() or isinstance(procedure.refine, Uniform):
        raise InputError(
            "latin needs a Uniform target, and takes no candidates, existing points, start, rules or other box."
        )
    n = as_count(request.n, "n")
    deadline = procedure.deadline
    potential = Potential(kernel_or_default(request.kernel, box, n), box)
    points = latin_points(potential.kernel, box, n, procedure.effort, procedure.rng, procedure.pace)

    if procedure.refine and procedure.pace.affords_refining(potential.kernel, points):
        function = partial(discrepancy_and_gradient, potential=potential, existing=points[:0], optimal_weights=False)
        iterations = procedure.refining_iterations(_LATIN_REFINING_SHARE)
        reach = REACH_IN_CELL * (box.upper - box.lower) / n
        points, _ = descend_in_box(function, points, box, True, iterations, deadline, reach)

    weights = design_weights(potential, points, optimal=procedure.optimal_weights)
    value = discrepancy(potential, points, weights)
    name = "squared MMD"
    if not potential.exact:
        name += ESTIMATED
    return Design(None, points, value, name, weights=weights, stopped_early=procedure.pace.stopped_early)


def _design_without_target(request: Request, procedure: Procedure, *, latin: bool) -> Design:
    """Points that only repel each other. In a plain box they may start as a Latin hypercube."""
    if procedure.optimal_weights or request.start is not None:
        raise InputError("Without a target, the weights are equal and there is no start; drop those arguments.")
    box = request.candidates
    has_only_box = replace(request, candidates=None).is_plain() and not isinstance(procedure.refine, Uniform)
    if isinstance(box, Uniform) and has_only_box:
        is_maximin = request.kernel is None
        if latin or is_maximin or is_maximum_projection(request.kernel, box):
            return spread_design(box, request, procedure, latin=latin)
    if latin:
        raise InputError(
            "latin without a target needs candidates=Uniform(...), and takes no existing points, rules or other box."
        )
    return _least_energy_design(request, procedure)


def _least_energy_design(request: Request, procedure: Procedure) -> Design:
    """A search among candidates, and then gradient steps."""
    deadline = procedure.deadline
    energy = PairEnergy.of(request.kernel, request.candidates, request.n, request.existing, procedure.rng)
    if request.rules is None:
        rules: RuleSet = request.limits.rules(energy.places, energy.size)
    else:
        rules = own_rules(request.rules, energy.size, request.limits._asdict())

    design = chosen_design(energy, rules, None, request, procedure)
    if not procedure.refine:
        return design

    if isinstance(procedure.refine, Uniform):
        box = procedure.refine
    elif isinstance(request.candidates, Uniform):
        box = request.candidates
    else:
        box = bounding_box(energy.points)
    function = spaced(energy.value_and_gradient, energy.kernel, energy.existing, least_spacing(rules))
    start = inside(design, box, "the design")
    points, value = descend_in_box(function, start, box, True, procedure.refining_iterations(), deadline)
    return Design(None, points, value, design.criterion, stopped_early=deadline.hit)


def _table_design(target: Target | ArrayLike, request: Request, procedure: Procedure) -> Design:
    """The design for a table, which is thinned cell by cell, compressed or searched whole, according to the sizes."""
    table = as_measure(target, "target")
    n = as_count(request.n, "n")
    request = replace(request, n=n)
    pace = procedure.pace

    wants_only_rows = request.is_plain() and not procedure.optimal_weights and not procedure.refine
    if wants_only_rows and suits_cells(request.kernel, table, n, pace):
        kernel = table_kernel(request.kernel, table, n, pace)
        check_order(kernel, target, "target")
        rows, value = thin_cell_by_cell(kernel, table, n, procedure.rng, pace)
        name = "squared MMD" + ESTIMATED
        return Design(
            rows, table.points[rows], value, name, weights=np.full(n, 1 / n), stopped_early=pace.stopped_early
        )

    design = compressed_design(table, request, procedure)
    if design is None:
        design = searched_design(target, request, procedure)
    return design
