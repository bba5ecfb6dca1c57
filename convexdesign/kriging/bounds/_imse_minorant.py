"""A convex function below the IMSE of all designs of n sites, from virtual noise and a spectrum together.

The IMSE of a design is T - tr(Q X), where X is the inverse of K on its sites, padded with zeros (see `TraceForm`).
Every design has tr(K X) = n. So if Q is at most F F' + m K, no design has an IMSE below

    T - m n - tr(F' X F),

which `VirtualNoise` extends to a convex function of shares of the sites. With m = 0 that is the plain bound by virtual
noise; with a large m it is a spectral bound. F F' keeps the eigenvalues of Q against K that exceed m, less m.

With repeats, a site is measured s times with the true noise E, so X is the inverse of K - E + E / s on the sites in
use. If D is at least E, then K - D + D / s is at most that matrix for every s >= 1, so the function stays below the
IMSE. And X is at most s / E, so tr(K X) = (the number of sites) + tr((E - E / s) X) is at most n, which is enough.

Here n is `count`, m is the `level`, F (N, r) is `features`, `noise` (N,) is the diagonal of the spare noise D, and
`root` is the lower triangular R with R' R = inv(K).
"""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..._support.checks import Array
from ..._support.linalg import triangle_of
from ..._support.runtime import all_threads
from ._cholesky import inverse_root, is_positive_definite
from ._spare_noise import spare_noise
from ._trace_form import TraceForm
from ._virtual_noise import VirtualNoise

# Up to this many candidates, the whole spectrum is cheap. Beyond, only its leading part is approximated.
_MOST_WHOLE_SPECTRUM = 900

# The approximation follows this many directions for each site of a design, and a fixed number more. It needs more
# than n, since its last eigenvalues must lie well below the level.
_DIRECTIONS_PER_SITE = 3
_EXTRA_DIRECTIONS = 140

# Each round of subspace iteration costs a product with Q.
_SUBSPACE_ROUNDS = 2

# An eigenvalue below this share of the largest is rounding, and would blow up in a pseudo-inverse.
_NEGLIGIBLE_EIGENVALUE = 1e-14

# Approximate eigenvalues are too small, so the level keeps clear of the last one by each of these factors in turn.
_LEVEL_MARGINS = (3, 5, 20)

# For the same reason, they are lowered by only this share of the level.
_LOWERED_SHARE = 0.9

# A level that could not be proved grows by at least this factor for the next trial.
_LEVEL_GROWTH = 1.3


class _Eigenpairs(NamedTuple):
    """Solutions of Q v = x K v with v' K v = 1: the (r,) `values` x, falling, and the (N, r) `images` K v.

    Over all N of them, Q is the sum of x (K v) (K v)', and K is the sum of (K v) (K v)'.
    """

    values: Array
    images: Array


class _Majorant(NamedTuple):
    """F F' + m K, which is at least Q. `excesses` start with the eigenvalues of F F' against K, falling."""

    features: Array
    excesses: Array
    level: float


def imse_minorant(form: TraceForm, count: int, *, balanced: bool) -> VirtualNoise | None:
    """The minorant for designs of `count` sites, or None if none can be proved. `balanced` is for `spare_noise`."""
    is_large = len(form.covariance) > _MOST_WHOLE_SPECTRUM
    with all_threads() if is_large else nullcontext():
        root = inverse_root(form.covariance)
        if root is None:
            return None
        noise = spare_noise(form.covariance, root, balanced=balanced)
        if noise is None:
            return None
        majorant = _majorant(form, root, noise, count)
        if majorant is None:
            return None

        # K is at least D, so none of its eigenvalues is below the least noise.
        constant = form.total - majorant.level * count - form.rounding(noise.min())
        # n sites explain no more than the n leading directions do.
        floor = constant - majorant.excesses[:count].sum()
        return VirtualNoise(form.covariance, noise, majorant.features, constant, floor=floor)


def imse_minorant_with_repeats(
    form: TraceForm, count: int, true_noise: Array, *, balanced: bool, is_semidefinite: bool
) -> VirtualNoise | None:
    """The minorant for `count` measurements, of which several may be at one site; or None if none can be proved.

    `is_semidefinite` says that K less the (N,) `true_noise` is known to be positive semidefinite.
    """
    root = inverse_root(form.covariance)
    if root is None:
        return None

    # D is the true noise, and whatever the field itself has to spare.
    noise = true_noise
    field_covariance = form.covariance - np.diag(true_noise)
    field_root = inverse_root(field_covariance)
    if field_root is not None:
        spare = spare_noise(field_covariance, field_root, balanced=balanced)
        if spare is not None:
            noise = true_noise + spare
    elif not is_semidefinite:
        return None
    if not noise.all():
        return None

    majorant = _majorant(form, root, noise, count)
    if majorant is None:
        return None
    # A mean of measurements has as little as this noise. It may explain more than a site does, so there is no floor.
    least_noise = noise.min() / count
    constant = form.total - majorant.level * count - form.rounding(least_noise)
    return VirtualNoise(form.covariance, noise, majorant.features, constant)


def _majorant(form: TraceForm, root: Array, noise: Array, count: int) -> _Majorant | None:
    """Features and a level with Q at most F F' + m K, or None if they cannot be proved."""
    width = _DIRECTIONS_PER_SITE * count + _EXTRA_DIRECTIONS
    if len(root) <= max(_MOST_WHOLE_SPECTRUM, 2 * width):
        pairs = _all_eigenpairs(form, root)
    else:
        pairs = _leading_eigenpairs(form, root, width)
    if count >= len(root):
        # Only repeats allow as many measurements as candidates, and the plain bound by virtual noise suits them.
        level = 0.0
    elif len(pairs.values) < count:
        return None
    else:
        level = _best_level(pairs, noise, count)
    if len(pairs.values) < len(root):
        return _proved_majorant(form, pairs, level)

    excesses = pairs.values - level
    above = pairs.values > level
    features = pairs.images[:, above] * np.sqrt(excesses[above])
    return _Majorant(features, excesses, level)


def _all_eigenpairs(form: TraceForm, root: Array) -> _Eigenpairs:
    """The whole spectrum of Q against K, which is that of R Q R'."""
    ascending, vectors = np.linalg.eigh(root @ form.products @ root.T)
    values = np.maximum(ascending[::-1], 0)
    images = form.covariance @ (root.T @ vectors[:, ::-1])
    return _Eigenpairs(values, images)


def _leading_eigenpairs(form: TraceForm, root: Array, width: int) -> _Eigenpairs:
    """Up to `width` eigenpairs of Nystrom's approximation of A = R Q R', which lies below A."""
    # Subspace iteration starts from columns of Q, with a fixed seed so that the bound is repeatable.
    columns = np.random.default_rng(0).permutation(len(root))[:width]
    sketch = blas.dtrmm(1.0, root, form.products[columns].T, lower=1)
    for _ in range(_SUBSPACE_ROUNDS):
        basis = np.linalg.qr(sketch)[0]
        unwhitened_sketch = form.products @ blas.dtrmm(1.0, root, basis, lower=1, trans_a=1)
        sketch = blas.dtrmm(1.0, root, unwhitened_sketch, lower=1)

    # With the sketch Y = A U of the basis U, the approximation is Y pinv(U' Y) Y' = (Y H) (Y H)'.
    core_values, core_vectors = np.linalg.eigh(basis.T @ sketch)
    kept = core_values > _NEGLIGIBLE_EIGENVALUE * core_values[-1]
    half_inverse = core_vectors[:, kept] / np.sqrt(core_values[kept])

    # Its eigenvectors u are the left singular vectors of Y H. Their images K R' u are inv(R) u.
    _, singular_values, right_vectors = np.linalg.svd(triangle_of(sketch @ half_inverse))
    images = unwhitened_sketch @ (half_inverse @ right_vectors.T / singular_values)
    return _Eigenpairs(singular_values**2, images)


def _best_level(pairs: _Eigenpairs, noise: Array, count: int) -> float:
    """The level that is about best for equal shares of the sites. Any other would give a valid bound too.

    Raising the level costs n, and gains the explained part of each direction that is still above it. So the best level
    is at the eigenvalue where those parts add up to n.
    """
    values = pairs.values
    equal_share = count / len(noise)
    signals = (equal_share / noise) @ pairs.images**2
    explained = signals / (signals + 1 - equal_share)
    position = int(np.searchsorted(np.cumsum(explained), count))
    if position < len(values):
        return values[max(position, count - 1)]
    if len(values) == len(noise):
        return 0.0
    return values[-1]


def _proved_majorant(form: TraceForm, pairs: _Eigenpairs, level: float) -> _Majorant | None:
    """From approximate eigenpairs: raise the level until F F' + m K - Q has a Cholesky factor."""
    for margin in _LEVEL_MARGINS:
        level = max(level, margin * pairs.values[-1])
        excesses = np.maximum(pairs.values - _LOWERED_SHARE * level, 0)
        features = pairs.images * np.sqrt(excesses)

        # In place, since each of these matrices is N x N.
        slack = features @ features.T
        slack -= form.products
        slack += level * form.covariance
        if is_positive_definite(slack):
            return _Majorant(features[:, excesses > 0], excesses, level)
        level *= _LEVEL_GROWTH
    return None
