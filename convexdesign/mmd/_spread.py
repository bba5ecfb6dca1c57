"""Maximin and maximum-projection designs in a box, and Latin hypercubes of least energy.

Each begins as a Latin hypercube that is annealed by trades (Morris and Mitchell 1995; Joseph, Gul and Ba 2015).
Gradient steps then move the points: within their cells if the design is to stay Latin, and else within the box.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._support.checks import Array, as_count
from .._support.memory import check_memory
from .._support.runtime import Deadline
from ..errors import InputError
from ..kernels import Gaussian, Kernel, Radial, Riesz, as_kernel
from ..search import Design, SmoothFunction, descend_in_box
from ..space import Uniform
from ._energy import PairEnergy
from ._latin import REACH_IN_CELL, Cube, annealed_cells, cell_middles
from ._repelling_cubes import ProductCube, RadialCube
from ._request import Procedure, Request

# Times that a point looks for a partner, at an effort of 1: half a second for a hundred points.
_VISITS = 6000

# A large design gets more, to make this many sweeps.
_USUAL_SWEEPS = 6

# The partners that are scored in a visit. Few trades help a maximum-projection design, so it has to look at more.
_PARTNERS = 48
_PROJECTION_PARTNERS = 256

# Under a time limit the trades get this share of it, and gradient steps the rest.
_TRADING_SHARE = 0.7

# Trades spread the points under a Gaussian kernel that falls like this power of the distance at the least one.
_TRADING_POWER = 20

# The least distance is smoothed by these powers in turn. Low ones find a good arrangement, and high ones tighten it.
_SMOOTHING_POWERS = (30, 120, 500)

# Each of them gets this share of the usual iterations of a refinement.
_SMOOTHING_SHARE = 0.25

# No product of factors is let fall below this, so that each can be divided out again.
_LEAST_PRODUCT = 1e-200


def is_maximum_projection(kernel: Kernel | None, box: Uniform) -> bool:
    """Whether the kernel keeps the points apart on each of several axes, so that a good design is nearly Latin."""
    return type(kernel) is Riesz and kernel.separable and box.dim > 1


def spread_design(box: Uniform, request: Request, procedure: Procedure, *, latin: bool) -> Design:
    """The design of least energy in the box, or without a kernel the maximin design."""
    n = as_count(request.n, "n")
    check_memory(n, n, "A design without a target", "Lower n.", copies=box.dim + 5)
    if request.kernel is None:
        return _maximin_design(box, n, procedure, latin=latin)

    kernel = as_kernel(request.kernel)
    middles = cell_middles(box, n)
    partners = _PROJECTION_PARTNERS if is_maximum_projection(kernel, box) else _PARTNERS
    points = _traded(middles, partial(_cube_for, kernel, middles), partners, procedure)
    energy = PairEnergy(kernel, points, points[:0])
    if procedure.refine and n > 1 and procedure.pace.affords_refining(kernel, points):
        function: SmoothFunction = energy.value_and_gradient
        if type(kernel) is Riesz and kernel.separable:
            function = partial(projection_criterion, kernel=kernel)
        points = _moved(function, points, box, procedure.refining_iterations(), procedure, _reach(box, n, latin))

    value = energy.mean(energy.total(points), n)
    if not np.isfinite(value):
        raise InputError(f"The energy under {kernel!r} overflows. Lower its power, or shorten its length_scale.")
    return Design(None, points, value, energy.traits.name, stopped_early=procedure.pace.stopped_early)


def _maximin_design(box: Uniform, n: int, procedure: Procedure, *, latin: bool) -> Design:
    """Points with a large least distance, which is measured as if the box were the unit cube."""
    if n < 2:
        raise InputError("A maximin design needs two points or more. Raise n.")
    cube = Uniform(np.zeros(box.dim), 1)
    middles = cell_middles(cube, n)
    points = _traded(middles, partial(_maximin_cube, middles), _PARTNERS, procedure)

    if procedure.refine and procedure.pace.affords_refining(Gaussian(), points):
        # Every stage counts the reach from the middles of the cells.
        reach = _reach(cube, n, latin)
        centres = points
        moved = points
        for power in _SMOOTHING_POWERS:
            moved = _smoothed_step(moved, centres, reach, power, procedure)
            if pdist(moved).min() > pdist(points).min():
                points = moved

    value = -float(pdist(points).min())
    points = np.clip(box.lower + (box.upper - box.lower) * points, box.lower, box.upper)
    return Design(None, points, value, "minus the least distance", stopped_early=procedure.pace.stopped_early)


def _smoothed_step(points: Array, centres: Array, reach: Array | float, power: float, procedure: Procedure) -> Array:
    """The points after a descent on the smoothed least distance, within their reach of the centres."""
    dim = points.shape[1]
    iterations = procedure.refining_iterations(_SMOOTHING_SHARE)
    function = partial(inverse_least_distance, power=power)
    if np.isinf(reach).all():
        return _moved(function, points, Uniform(np.zeros(dim), 1), iterations, procedure, reach)

    # The offsets from the centres all lie in one small box.
    def of_offsets(offsets: Array) -> tuple[float, Array]:
        return function(centres + offsets)

    cell = Uniform(-np.broadcast_to(reach, dim), reach)
    offsets = np.clip(points - centres, cell.lower, cell.upper)
    return centres + _moved(of_offsets, offsets, cell, iterations, procedure, np.inf)


def _reach(box: Uniform, n: int, latin: bool) -> Array | float:
    """How far a point may move from the middle of its cell."""
    if latin:
        return REACH_IN_CELL * (box.upper - box.lower) / n
    return np.inf


def _moved(
    function: SmoothFunction, points: Array, box: Uniform, iterations: int, procedure: Procedure, reach: Array | float
) -> Array:
    if procedure.deadline.passed():
        return points
    moved, _ = descend_in_box(function, points, box, True, iterations, procedure.deadline, reach)
    return moved


def _traded(middles: Array, cube_of: Callable[[Array], Cube], partners: int, procedure: Procedure) -> Array:
    """The (n, d) points of an annealed Latin hypercube. `cube_of` sets up the trades for some (d, n) cells."""
    n, dim = middles.shape
    cells = np.array([procedure.rng.permutation(n) for _ in range(dim)])
    # With two points or one axis, all Latin hypercubes have the same gaps.
    if n > 2 and dim > 1 and procedure.pace.affords_trades(n, dim):
        deadline = procedure.deadline
        seconds = deadline.remaining()
        if seconds is not None and procedure.refine:
            deadline = Deadline(_TRADING_SHARE * seconds)
        visits = max(_VISITS, _USUAL_SWEEPS * n * dim)
        cells = annealed_cells(cube_of(cells), visits, procedure.effort, procedure.rng, deadline, partners)
        if deadline.hit:
            procedure.pace.has_cut = True
    return np.take_along_axis(middles, cells.T, axis=0)


def _maximin_cube(middles: Array, cells: Array) -> Cube:
    """Trades under a short Gaussian kernel. It is a product, so they need no powers, and the nearest pairs rule it."""
    n, dim = middles.shape
    # The least distance of a good design: the spacing of a grid in few dimensions, and in many the usual distance.
    distance = n ** (-1 / dim) * max(1, np.sqrt(dim / 6))
    factor = Gaussian(distance / np.sqrt(_TRADING_POWER))(middles[:, 0])
    return ProductCube([np.maximum(factor, _LEAST_PRODUCT ** (1 / dim))] * dim, cells)


def _cube_for(kernel: Kernel, middles: Array, cells: Array) -> Cube:
    """Trades under the user's kernel, on the cells with these (n, d) middles."""
    n, dim = middles.shape
    refusal = (
        "latin needs a kernel of the distance without a rotation, or a product of positive factors, such as Riesz."
    )
    factors = kernel.axis_factors(dim)
    if factors is None:
        if not isinstance(kernel, Radial) or kernel.rotation is not None:
            raise InputError(refusal)
        scaled = middles / kernel.length_scale
        return RadialCube(kernel, [np.subtract.outer(axis, axis) ** 2 for axis in scaled.T], cells)

    is_pair = ~np.eye(n, dtype=bool)
    axis_kernels = []
    for axis, factor in enumerate(factors):
        between_cells = factor(middles[:, axis])[is_pair]
        if between_cells.min() < 0 or between_cells.max() == 0:
            raise InputError(refusal)
        # With a geometric mean of 1 on each axis, the product of many neither overflows nor vanishes.
        between_cells /= np.exp(np.log(between_cells[between_cells > 0]).mean())
        axis_kernel = np.ones((n, n))
        axis_kernel[is_pair] = np.maximum(between_cells, _least_factor(between_cells, dim))
        axis_kernels.append(axis_kernel)
    return ProductCube(axis_kernels, cells)


def _least_factor(between_cells: Array, dim: int) -> float:
    """The floor under an axis's factors."""
    return min(float(between_cells.max()), 1.0) * _LEAST_PRODUCT ** (1 / dim)


def inverse_least_distance(points: Array, *, power: float) -> tuple[float, Array]:
    """(sum over pairs of r^-power)^(1 / power), which tends to 1 / (least r), and its (n, d) gradient."""
    squares = pdist(points, "sqeuclidean")
    least = squares.min()
    if least == 0:
        return np.inf, np.zeros(points.shape)
    # Relative to the largest term, nothing overflows.
    terms = (least / squares) ** (power / 2)
    total = terms.sum()
    value = total ** (1 / power) / np.sqrt(least)

    # The gradient of log(value) in x_i is minus the sum over j of (term_ij / total) (x_i - x_j) / r_ij^2.
    pulls = squareform(terms / (total * squares))
    return float(value), value * (pulls @ points - pulls.sum(axis=1)[:, None] * points)


def projection_criterion(points: Array, *, kernel: Riesz) -> tuple[float, Array]:
    """The d-th root of the mean energy under a separable Riesz kernel of variance 1, and its (n, d) gradient.

    The energy itself spans too many orders of magnitude for a line search.
    """
    n, dim = points.shape
    first, second = np.triu_indices(n, 1)
    scaled = (points / kernel.length_scale).T
    gaps = scaled[:, first] - scaled[:, second]
    sizes = np.abs(gaps) + kernel.offset
    if sizes.min() == 0:
        return np.inf, np.zeros(points.shape)

    log_energies = -kernel.power * np.log(sizes).sum(axis=0)
    largest = log_energies.max()
    terms = np.exp(log_energies - largest)
    value = np.exp((largest + np.log(terms.mean())) / dim)

    # The slopes of the log of the mean energy in the gaps. Each acts on its two points with opposite signs.
    slopes = -kernel.power * (terms / terms.sum()) / np.copysign(sizes, gaps)
    by_axis = [np.bincount(first, row, n) - np.bincount(second, row, n) for row in slopes]
    return float(value), np.transpose(by_axis) * (value / dim / kernel.length_scale)
