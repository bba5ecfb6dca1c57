"""Choosing the n runs of an experiment: among a list of candidates, or by coordinate exchange."""

import warnings
from typing import NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.runtime import Deadline
from ..convex import DesignProblem
from ..errors import InputError
from ..search import Plan, round_design
from ._coordinate_exchange import coordinate_exchange
from ._goal import Goal, information
from ._layout import Layout
from ._optimal_measure import Optimum

# Up to this many combinations of levels and blocks, every run is offered all of them.
_MOST_OFFERED_COMBINATIONS = 300


class RunSheet(NamedTuple):
    """The new runs of an experiment, not yet in a random order."""

    points: Array  # (n, d): their settings.
    blocks: Array  # (n,): their blocks, numbered from 0.
    matrices: Array  # For each guess, the information of all runs, existing ones too, over n.
    proved_gap: float | None  # After a proof, how far the value may lie above that of the best n runs.


def check_run_count(goal: Goal, layout: Layout) -> None:
    """Refuse a layout whose free runs are too few to estimate what the settled ones leave open."""
    rows = _settled_rows(goal, layout)[0]
    _, response_count, width = rows.shape
    settled_rank = 0
    if len(rows):
        settled_rank = np.linalg.matrix_rank(rows.reshape(-1, width))
    needed_runs = int(np.ceil((width - settled_rank) / response_count))
    missing_runs = needed_runs - len(layout.free_blocks)
    if missing_runs <= 0:
        return

    unknowns = f"{goal.size} parameters"
    if width > goal.size:
        unknowns += f" and {width - goal.size} block effect(s)"
    raise InputError(
        f"n is {layout.n}, too few runs for the model's {unknowns}: it takes at least "
        f"{layout.n + missing_runs}. Raise n, or simplify the model."
    )


def _settled_rows(goal: Goal, layout: Layout) -> Array:
    """The rows of the runs that the search does not choose: the centre points and the existing runs."""
    # A model cannot be asked about no runs at all, so one more goes first and is dropped again.
    points = np.vstack([goal.region.sample[:1], layout.centres, layout.existing])
    blocks = np.r_[0, layout.centre_blocks, layout.existing_blocks]
    return goal.rows(points, layout.contrasts[blocks])[:, 1:]


def choose_runs(
    goal: Goal,
    optimum: Optimum,
    layout: Layout,
    plan: Plan,
    gap: float | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> RunSheet:
    """The free runs, then their replicates, and last the centre points."""
    prior = information(_settled_rows(goal, layout))
    if _searches_a_list(goal, layout, gap):
        points, blocks, proved_gap = _from_list(goal, layout, prior, plan, gap, rng, deadline)
    else:
        blocks = layout.free_blocks
        points = coordinate_exchange(goal, optimum, layout.contrasts[blocks], prior, plan, rng, deadline)
        proved_gap = None

    rows = goal.rows(points, layout.contrasts[blocks])
    matrices = (prior + information(rows)) / layout.n
    if not np.isfinite(goal.values(matrices)).all():
        place = " within these blocks" if layout.blocked else ""
        raise InputError(
            f"No {layout.n} runs were found that can estimate the model{place}. Raise n, or simplify the model."
        )

    repeated, matrices = _replicates(goal, layout, rows, blocks, matrices)
    all_points = np.vstack([points, points[repeated], layout.centres])
    all_blocks = np.r_[blocks, blocks[repeated], layout.centre_blocks]
    return RunSheet(all_points, all_blocks, matrices, proved_gap)


def _searches_a_list(goal: Goal, layout: Layout, gap: float | None) -> bool:
    """Whether the runs are chosen among the region's candidates, and not by changing one factor at a time."""
    region = goal.region
    if region.candidates is None:
        return False
    # A proof needs the list. So does a region in which a change of one factor may lead to no candidate.
    if gap is not None or region.rows is not None or region.constrained:
        return True
    return len(region.candidates) * layout.block_count <= _MOST_OFFERED_COMBINATIONS


def _replicates(goal: Goal, layout: Layout, rows: Array, blocks: Array, matrices: Array) -> tuple[Array, Array]:
    """The free runs to repeat, and the information with them.

    Each replicate in turn is the most useful of the runs in its block that have been repeated least.
    """
    repeated = []
    times_repeated = np.zeros(len(blocks))
    for block in layout.replicate_blocks:
        in_block = blocks == block
        eligible = np.flatnonzero(in_block & (times_repeated == times_repeated[in_block].min()))
        trials = [matrices + information(rows[:, [run]], 1 / layout.n) for run in eligible]
        best = np.argmin([goal.combined(goal.values(trial)) for trial in trials])
        matrices = trials[best]
        repeated.append(eligible[best])
        times_repeated[eligible[best]] += 1
    return np.array(repeated, np.intp), matrices


def _from_list(
    goal: Goal,
    layout: Layout,
    prior: Array,
    plan: Plan,
    gap: float | None,
    rng: np.random.Generator,
    deadline: Deadline,
) -> tuple[Array, Array, float | None]:
    """The free runs, their blocks, and the gap that a proof has left.

    Each candidate in each block is a candidate of one problem, whose constraints fix the blocks' sizes.
    """
    candidates = goal.region.sample
    run_count = len(layout.free_blocks)
    sizes = np.bincount(layout.free_blocks)
    blocks = np.repeat(np.arange(len(sizes)), len(candidates))
    points = np.tile(candidates, (len(sizes), 1))
    # The weights are shares of the free runs, and the information is wanted over all n.
    rows = goal.rows(points, layout.contrasts[blocks]) * np.sqrt(run_count / layout.n)
    criterion = goal.convex(rows, prior / layout.n, strict=gap is not None)
    if len(sizes) == 1:
        problem = DesignProblem(criterion)
    else:
        # The size of the first block follows from the others.
        members = np.arange(1, len(sizes))[:, None] == blocks
        problem = DesignProblem(criterion, lambda w: [run_count * members @ w == sizes[1:]])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* weighs its prior")  # It is weighed against shares of these very runs.
        design = round_design(
            problem,
            problem.solve(),
            run_count,
            gap=gap,
            effort=plan.effort,
            rng=rng,
            n_jobs=plan.n_jobs,
            progress=plan.progress,
            time_limit=deadline.remaining(),
        )
    deadline.hit |= design.stopped_early

    proved_gap = None
    if gap is not None and design.lower_bound is not None:
        proved_gap = design.value - design.lower_bound
    return points[design.indices], blocks[design.indices], proved_gap
