"""The best n points for a maximum mean discrepancy."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Seed, as_choice, as_number, as_rng
from .._runtime import Deadline, one_thread
from ..errors import InputError
from ..exact import Design
from ..heuristics._discrepancy import Discrepancy
from ..heuristics._mmd_search import Swaps, discrepancy_and_gradient, optimal_weights
from ..heuristics._refinement import bounding_box, descend_in_box, inside
from ..kernels import Kernel, discrepancy
from ..measures import Measure, Normal, Target, Uniform


@one_thread()
def mmd_design(
    kernel: Kernel | None,
    target: Target | ArrayLike,
    n: int,
    *,
    candidates: ArrayLike | None = None,
    existing: ArrayLike | None = None,
    weights: str = "equal",
    refine: bool | Uniform | None = None,
    effort: float = 1,
    rng: Seed = 0,
    n_jobs: int | None = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Design:
    """n distinct points with a small squared MMD to the target: greedy herding, swaps, then gradient steps.

    The arguments shared with `herd` mean the same; `kernel=None` gives well-spread points in a box, or
    representative rows of a table. `weights` is "equal" or "optimal" (of sum 1 and any sign). `refine` moves
    the points off the candidates: within the target's extent if True, or within a given box. It is on by
    default for a continuous target without `candidates`. With `kernels.EnergyDistance` the refined points
    are support points. `effort` scales the search; a sweep of swaps costs O(n N).
    """
    generator, deadline, effort = as_rng(rng), Deadline(time_limit), as_number(effort, "effort")
    optimal = as_choice(weights, "weights", ("equal", "optimal")) == "optimal"
    setup = Discrepancy(kernel, target, n, candidates, existing, generator, n_jobs, progress)
    if setup.kernel.singular:
        raise InputError(f"{setup.kernel!r} is singular, so every design has infinite MMD. Use herd, which takes it.")
    setup.check_room()
    if refine is None:
        refine = candidates is None and not isinstance(setup.target, Measure)
    sweeps = int(effort * np.clip(1e8 / (setup.n * (len(setup.points) + 1000)), 5, 200))
    indices = np.sort(Swaps(setup, progress).improve(sweeps, generator, deadline, progress))
    points = setup.points[indices]
    if refine:
        box = _extent(setup.target, points) if refine is True else refine
        points = inside(points, box, "the design")
        for stage in (False, True)[: 1 + optimal]:
            function = partial(discrepancy_and_gradient, setup.potential, setup.existing, stage)
            points = descend_in_box(function, points, box, True, int(200 * effort) + 1, deadline)[0]
    every = np.vstack([setup.existing, points])
    shares = optimal_weights(setup.potential, every) if optimal else np.full(len(every), 1 / len(every))
    value = discrepancy(setup.potential, every, shares)
    return Design(None if refine else indices, points, value, setup.name, weights=shares, stopped_early=deadline.hit)


def _extent(target: Target, points: Array) -> Uniform:
    if isinstance(target, Uniform):
        return target
    if isinstance(target, Normal):
        reach = 5 * np.sqrt(target.covariance.diagonal())
        corners = np.vstack([points, target.mean - reach, target.mean + reach])
    else:
        corners = np.vstack([points, target.points])
    return bounding_box(corners)
