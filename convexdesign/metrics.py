"""Scores of how well a set of points fills a region or represents a measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree, QhullError, Voronoi

from ._support.checks import Array, as_count, as_vector
from .errors import InputError
from .kernels import (
    Exponential,
    Gaussian,
    InverseMultiquadric,
    Kernel,
    Matern,
    Potential,
    Radial,
    Riesz,
    Spherical,
    Triangular,
    check_order,
    discrepancy,
)
from .space import Measure, Normal, Target, Uniform, as_measure, as_points, as_probability, as_target

__all__ = ["Radius", "covering_bound", "covering_radius", "packing_radius", "squared_mmd"]

_FALLING = (Exponential, Gaussian, InverseMultiquadric, Matern, Riesz, Spherical, Triangular)
_ROUNDING = 1e-13  # Of a squared MMD, over k(0).


def squared_mmd(
    kernel: Kernel,
    target: Target | ArrayLike,
    points: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> float:
    """w' K w - 2 p' w + E, the squared maximum mean discrepancy of (n, d) points to a target of mass 1.

    `weights` (n,) may have any sign. They default to a `Measure`'s own, scaled to sum 1, and else to 1/n.
    Costs O(n^2) in O(n) memory, plus the target's `kernels.Potential`.
    """
    design = as_measure(points, "points").normalized()
    shares = design.weights if weights is None else as_vector(weights, "weights", len(design))
    potential = Potential(kernel, as_probability(target, "target", dim=design.dim, like=points), n_jobs=n_jobs)
    check_order(potential.kernel, points, "points")
    if potential.kernel.singular:
        raise InputError(f"{kernel!r} is singular, so any points have infinite MMD. Use a bounded kernel.")
    if potential.kernel.conditional and abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"weights sum to {shares.sum():g}, but {kernel!r} needs weights that sum to 1.")
    return discrepancy(potential, design.points, shares)


@dataclass(frozen=True)
class Radius:
    """A covering radius: its `value`, and whether that is `exact` or an estimate from below."""

    value: float
    exact: bool

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        return f"Radius({self.value:.6g}, {'exact' if self.exact else 'an estimate from below'})"


def _projections(dim: int, projection: int | None) -> Iterator[list[int]]:
    if projection is not None and as_count(projection, "projection") > dim:
        raise InputError(f"projection is {projection}, but the points have only {dim} column(s).")
    return map(list, combinations(range(dim), projection or dim))


def packing_radius(points: ArrayLike, *, projection: int | None = None) -> float:
    """Half the least distance between two of the (n, d) points; larger is better. Costs O(n log n).

    With `projection`, the worst over all subsets of that many axes.
    """
    x = as_points(points, "points")
    if len(x) < 2:
        raise InputError("points holds one point; a packing radius needs two.")
    return (
        min(float(KDTree(x[:, a]).query(x[:, a], 2)[0][:, 1].min()) for a in _projections(x.shape[1], projection)) / 2
    )


def covering_radius(
    points: ArrayLike,
    region: Uniform | Measure | ArrayLike,
    *,
    projection: int | None = None,
    samples: int = 2**17,
) -> Radius:
    """The greatest distance from the region to the nearest of the (n, d) points; smaller is better.

    It is exact for a region of points, and for a box of up to 4 dimensions that holds the points, by a Voronoi
    diagram. Otherwise it is estimated on `samples` Sobol' points, with the box's corners and mid-edges and the like
    up to 10 dimensions, and as many corners as samples above 16. With `projection`, the worst over all subsets of
    that many axes.
    """
    x = as_points(points, "points")
    where, samples = as_target(region, "region", dim=x.shape[1], like=points), as_count(samples, "samples")
    if isinstance(where, Normal):
        raise InputError("region is a Normal, which is unbounded; give a Uniform box or points.")
    value, exact = 0.0, True
    for axes in _projections(x.shape[1], projection):
        if isinstance(where, Measure):
            probes = where.points[where.weights > 0][:, axes]
        else:
            box = Uniform(where.lower[axes], where.upper[axes])
            if (found := _farthest_places(x[:, axes], box)) is None:
                exact, found = False, _probes(box, samples)
            probes = found
        value = max(value, float(KDTree(x[:, axes]).query(probes)[0].max()))
    return Radius(value, exact)


def covering_bound(kernel: Kernel, box: Uniform, points: ArrayLike, *, weights: ArrayLike | None = None) -> float:
    """A proved upper bound, perhaps infinite, on the covering radius in the largest coordinate, from the MMD.

    Every place has a potential of at least P, that of a corner, so the points' own is at least P - MMD sqrt(k(0))
    there, and one of them is within the distance at which the kernel falls to that (Pronzato and Zhigljavsky 2020,
    theorem 4.2). The kernel is separable and falls with distance. For the Gaussian, the Euclidean radius is bounded
    too. `weights` (n,) are not negative, and equal by default. Costs O(n^2).
    """
    if not isinstance(box, Uniform):
        raise InputError(f"box is {box!r}; give Uniform(lower, upper).")
    if not (
        isinstance(kernel, Radial)
        and type(kernel) in _FALLING
        and not kernel.singular
        and kernel.axis_factors(box.dim)
        and (potential := Potential(kernel, box)).exact
    ):
        raise InputError(
            f"{kernel!r} gives no bound. It takes a bounded built-in kernel that is a product over the axes and has a "
            "closed potential, such as Gaussian or Matern(1.5, separable=True), and no sum or multiple of one."
        )
    design = as_measure(points, "points") if weights is None else Measure(as_points(points, "points"), weights)
    peak, shares = float(kernel.diagonal(design.points[:1])[0]), design.normalized().weights
    error = np.sqrt(peak * (squared_mmd(kernel, box, points, weights=shares) + _ROUNDING * peak))
    share = (potential(box.lower[None])[0] - error) / peak * kernel.profile(np.zeros(1))[0]
    if share <= 0:
        return np.inf
    low, high = 0.0, 1.0
    while kernel.profile(np.array([high]))[0] >= share:
        low, high = high, 2 * high
    while high - low > _ROUNDING * high:
        middle = (low + high) / 2
        low, high = (middle, high) if kernel.profile(np.array([middle]))[0] >= share else (low, middle)
    return high * float(np.max(kernel.length_scale))


def _farthest_places(x: Array, box: Uniform) -> Array | None:
    """The corners of the Voronoi cells within the box. Mirroring the points in each face cuts the cells there."""
    if box.dim == 1:
        ordered = np.sort(x[:, 0])
        return np.clip(np.r_[box.lower, (ordered[1:] + ordered[:-1]) / 2, box.upper], box.lower, box.upper)[:, None]
    if box.dim > 4 or (x < box.lower).any() or (x > box.upper).any():
        return None
    # A point on a face would be its own mirror image, so the mirrors stand a hair outside.
    # Qhull's tolerances, and that hair, need coordinates of order 1.
    unit = (box.upper - box.lower).max()
    x, sides = (x - box.lower) / unit, (box.upper - box.lower) / unit
    mirrors = [x]
    for axis, face in product(range(box.dim), (-1e-8, 1 + 1e-8)):
        mirrors.append(x.copy())
        mirrors[-1][:, axis] = 2 * face * sides[axis] - x[:, axis]
    try:
        vertices = Voronoi(np.vstack(mirrors)).vertices * unit + box.lower
    except QhullError:
        return None
    return np.clip(vertices, box.lower, box.upper)


def _probes(box: Uniform, samples: int) -> Array:
    inner, width = box.sample(samples).points, box.upper - box.lower
    if box.dim > 16:  # The farthest places are corners, of which there are too many to list.
        return np.vstack([inner, box.lower, np.where(inner < box.lower + width / 2, box.lower, box.upper)])
    levels = (0, 0.5, 1) if box.dim <= 10 else (0, 1)
    return np.vstack([inner, box.lower + width * np.array(list(product(levels, repeat=box.dim)))])
