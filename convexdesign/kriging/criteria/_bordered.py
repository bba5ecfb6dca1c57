"""The kriging equations in the form that scores swaps quickly: one bordered matrix, and its block for each design.

For N candidates and a trend of p functions, `BorderedMatrix` is the (N + p, N + p) matrix

    [[K + noise, G],
     [G',        0]],

with the covariances K and the trend's values G (N, p). The system B of a design of n sites is its block on those sites
and the border, and `DesignSystem` factorises it. A candidate whose column on those rows is b has the kriging weights
w = inv(B) b, and a measurement there has the error variance v = K_xx + noise - b' w. All formulas for swaps and
additions are built from w, v and the diagonal of inv(B).

With repeats, each entry of a design is a measurement with its own noise, and so is each candidate. The noise then
stands on the diagonal of B alone: neither between two measurements at one site, nor in a column b. The formulas stay.

The matrix is slightly regularised, so these equations only guide a search. Reported values come from `ErrorKernel`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._support.checks import Array
from ..._support.linalg import DENSE_LIMIT, EPS
from ..._support.memory import check_memory
from ...kernels import Kernel, kernel_matrix
from ..fields import Basis, RandomField, as_basis, rounding_level, rounding_sizes
from ._row_cache import RowCache

# This share of the variance is added to the diagonal, which keeps B solvable when the kernel has low rank.
JITTER = 1e-13

# The trend gets this prior precision in place of the zero block. A design that cannot identify the trend then has a
# huge score and ranks last, where it would have had none.
_TREND_PRIOR_PRECISION = 1e-10

# Below this condition number, a product with the inverse loses no digit that matters.
WELL_CONDITIONED = 1e3

# A site that the trend cannot do without has a leave-one-out precision of zero. This keeps ratios of determinants
# positive there, and changes no other.
LEAST_PRECISION = 1e-200

# First-order limits on errors are multiplied by this, for the many errors that add up in one score.
_SCORE_ERROR_MARGIN = 30

# About this many candidates show the size of the covariances, which may be zero on the diagonal, as for a variogram.
_SCALE_SAMPLE = 100

# Where existing sites explain nearly everything, the scale stays at this share of the prior's, above its rounding.
_LEAST_SCALE_SHARE = 1e-9


class BorderedMatrix:
    """The bordered matrix over all the (N, d) `points`, with (N,) `noise`. Its rows are computed on demand.

    `scale` is the size of the field's covariances. `magnitude` is that of the terms that cancelled in them, when the
    field was conditioned on other sites, and is at least `least_magnitude`. `basis` gives the trend in the matrix's
    units, and `trend` (N, p) is G. `border` (p,) lists the last rows, and `diagonal` (N,) is that of the first block.
    `variances` (N,) are the field's own, without noise.
    """

    def __init__(self, field: RandomField, points: Array, noise: Array, least_magnitude: float = 0.0) -> None:
        self.field = field
        self.points = points
        self.size = len(points)

        variances = field.kernel.diagonal(points)
        self.variances = variances
        self.noise = noise
        prior_magnitude = max(least_magnitude, rounding_level(field.kernel))
        self.scale = _covariance_scale(field.kernel, points, variances, prior_magnitude)
        self.magnitude = max(self.scale, prior_magnitude)
        self.diagonal = variances + noise + JITTER * self.magnitude

        self.basis = _scaled_basis(field, points, self.scale)
        self.trend = self.basis(points)
        self.border = self.size + np.arange(self.basis.size)
        self._rows = RowCache(self.size + self.basis.size)

    @cached_property
    def magnified(self) -> float:
        """`magnitude`, as the kriging weights of any sites that the field is conditioned on magnify its rounding."""
        largest_size = float(rounding_sizes(self.field.kernel, self.points).max())
        return max(self.magnitude, largest_size**2)

    def rows(self, indices: Array) -> Array:
        """A new (len(indices), N + p) array of these rows."""
        check_memory(len(indices), self.size, "A table of swaps", "Lower n, or use fewer candidates.", copies=5)
        return self._rows.get(indices, self._single_rows)

    def fill(self) -> None:
        """Compute all rows at once if they fit in memory, which is quicker for a search that will visit most."""
        if self.size <= DENSE_LIMIT:
            self._rows.fill(self._all_rows)

    def filled_block(self) -> Array | None:
        """A view of the (N, N) block of the candidates, with noise and jitter on its diagonal; None before `fill`."""
        if self._rows.whole is None:
            return None
        return self._rows.whole[: self.size, : self.size]

    def _all_rows(self) -> Array:
        everything = np.arange(self.size + len(self.border))
        return self._assemble(everything, lambda _: kernel_matrix(self.field.kernel, self.points, self.points))

    def _single_rows(self, indices: Array) -> Array:
        return self._assemble(indices, self._covariances_one_by_one)

    def _assemble(self, indices: Array, covariances_of: Callable[[Array], Array]) -> Array:
        """Some rows, where `covariances_of` gives those of K for the sites among them."""
        rows = np.zeros((len(indices), self.size + len(self.border)))

        is_site = indices < self.size
        sites = indices[is_site]
        rows[is_site, : self.size] = covariances_of(sites)
        rows[is_site, self.size :] = self.trend[sites]
        rows[is_site, sites] = self.diagonal[sites]

        is_border = ~is_site
        border = indices[is_border]
        rows[is_border, : self.size] = self.trend.T[border - self.size]
        rows[is_border, border] = -_TREND_PRIOR_PRECISION * self.scale
        return rows

    def _covariances_one_by_one(self, sites: Array) -> Array:
        """Rows of K, each by itself. Its rounding then does not depend on which others a worker needed with it."""
        kernel, left, right = self._low_rank_split
        rows = []
        for site in sites.tolist():
            plain_row = kernel_matrix(kernel, self.points[[site]], self.points)[0]
            rows.append(plain_row - right @ left[site])
        return np.reshape(rows, (len(sites), self.size))

    @cached_property
    def _low_rank_split(self) -> tuple[Kernel, Array, Array]:
        """The field's kernel as a plain one minus left @ right.T, so that a row costs O(N) kernel values."""
        kernel = self.field.kernel
        no_columns = self.points[:, :0]
        lefts = [no_columns]
        rights = [no_columns]
        while True:
            split = kernel.split_low_rank(self.points)
            if split is None:
                return kernel, np.hstack(lefts), np.hstack(rights)
            kernel, left, right = split
            lefts.append(left)
            rights.append(right)


def _covariance_scale(kernel: Kernel, points: Array, variances: Array, prior_magnitude: float) -> float:
    """The size of the largest covariances between the points, or 1 if all are zero."""
    stride = max(1, len(points) // _SCALE_SAMPLE)
    sample = points[::stride]
    largest_covariance = np.abs(kernel_matrix(kernel, sample, sample)).max()
    scale = max(variances.max(), largest_covariance, _LEAST_SCALE_SHARE * prior_magnitude)
    if scale == 0:
        return 1.0
    return scale


def _scaled_basis(field: RandomField, points: Array, scale: float) -> Basis:
    """The trend, orthogonal over the points where they identify it, and scaled to the size of the covariances.

    Every block of the matrix then has the unit of a variance, so a search does not depend on that unit.
    """
    basis = as_basis(field.trend, points)
    if basis.rank(points) == basis.size:
        equal_weights = np.full(len(points), 1 / len(points))
        basis = basis.orthonormal(points, equal_weights, "candidates")
    return basis.mixed(scale * np.eye(basis.size))


class ScoreErrors(NamedTuple):
    """For each addition, first-order limits on two errors of its score, as shares of the prior's scale.

    `rounding` comes from jitter and rounding, and has either sign. `prior` comes from the prior on the trend, and only
    lowers a score.
    """

    rounding: Array
    prior: Array


class DesignSystem:
    """The factorised system B of one design of n sites.

    `slots` (n + p,) are its rows in the bordered matrix: the sites, then the border. `rows` (n + p, N + p) holds those
    rows in full. `condition` estimates the condition number of B. `precisions` (n, 1) is the diagonal of `inverse` on
    the sites, which is 1 / the variance of each site's error when it is predicted from the others.

    With `repeats`, the design may list a site several times. `last_copies` (n,) then holds the last position of each
    entry's site, if some site without noise is repeated; only the swaps at those positions are exact. Else it is None.
    """

    def __init__(self, matrix: BorderedMatrix, design: Array, *, repeats: bool = False) -> None:
        self.n = len(design)
        self.slots = np.concatenate([design, matrix.border])
        self.rows = matrix.rows(self.slots)
        self._diagonal = matrix.diagonal
        self._scale = matrix.scale
        self._jitter = JITTER * matrix.magnitude
        self.last_copies: Array | None = None

        if len(self.slots):
            system = self._system_with_repeats(matrix, design) if repeats else self.rows[:, self.slots]
            self._factors, self._pivots = _lu_factors(system, matrix.scale)
            self.inverse = lapack.dgetri(self._factors, self._pivots)[0]
            self.condition = float(np.abs(self.inverse).max()) * matrix.scale
        else:
            # An empty design without a trend starts a greedy search, and LAPACK takes no empty matrix.
            self._factors = self._pivots = self.inverse = np.zeros((0, 0))
            self.condition = 1.0
        self.precisions = self.inverse.diagonal()[: self.n, None]

    def _system_with_repeats(self, matrix: BorderedMatrix, design: Array) -> Array:
        """B for measurements with independent noise. This takes the noise out of `rows`."""
        positions = np.arange(self.n)
        self.rows[positions, design] = matrix.variances[design]
        system = self.rows[:, self.slots]
        system[positions, positions] = matrix.diagonal[design]

        is_noiseless = matrix.noise[design] == 0
        if not is_noiseless.any():
            return system
        # A site that was measured exactly tells nothing more, whatever the noise of a further measurement. So that
        # gets plenty, which keeps B regular and the formulas from dividing rounding by rounding.
        self._diagonal = matrix.diagonal.copy()
        self._diagonal[design[is_noiseless]] += matrix.scale
        is_same_site = design[:, None] == design
        useless = np.flatnonzero(is_noiseless & (is_same_site.argmax(axis=1) < positions))
        if len(useless):
            system[useless, useless] += matrix.scale
            self.last_copies = (is_same_site * positions).max(axis=1)
        return system

    @cached_property
    def log_det(self) -> float:
        """log |det B|."""
        return float(np.log(np.abs(self._factors.diagonal())).sum())

    def solve(self, right: Array) -> Array:
        """inv(B) @ right."""
        # A product with the inverse is faster, but only the factors are backward stable.
        if self.condition < WELL_CONDITIONED:
            return self.inverse @ right
        return lapack.dgetrs(self._factors, self._pivots, right)[0]

    def predict(self, columns: Array | slice) -> tuple[Array, Array]:
        """For m candidates: the (n + p, m) kriging weights w, and the (m,) error variances v of new measurements."""
        covariances = self.rows[:, : len(self._diagonal)][:, columns]
        weights = self.solve(covariances)
        variances = self._diagonal[columns] - np.einsum("ij,ij->j", covariances, weights)
        # The formulas divide by these, and rounding can take one below zero at a site of the design.
        return weights, np.maximum(variances, JITTER * self._scale)

    def determinant_ratios(self, positions: Array | slice, weights: Array, variances: Array) -> Array:
        """|det B| after site j is swapped for candidate x, over |det B| now: inv(B)_jj v(x) + w_j(x)^2."""
        ratios = weights[positions] ** 2
        ratios += np.maximum(self.precisions[positions], LEAST_PRECISION) * variances
        return ratios

    def score_errors(self, weights: Array, variances: Array, magnified: float, reach: float = 0.0) -> ScoreErrors:
        """Limits on the errors of the scores after adding each candidate, from what `predict` gave for those.

        The covariances carry the rounding of terms of size `magnified`. `reach` is the largest squared norm of the
        trend on the target, in units of that on the candidates.
        """
        n = self.n
        scale = self._scale

        # Bordering B by a candidate adds (w, -1) (w, -1)' / v to its inverse. First comes the new diagonal.
        diagonal_growth = weights**2 / variances
        new_diagonal = np.abs(self.inverse.diagonal()[:, None] + diagonal_growth)
        site_trace = new_diagonal[:n].sum(axis=0) + 1 / variances
        border_trace = new_diagonal[n:].sum(axis=0)

        # Then its (n + 1, p) block between the sites and the border, for each of the m candidates.
        site_part = np.vstack([weights[:n], -np.ones(len(variances))])
        border_part = weights[n:] / variances
        mixed_block = site_part[:, None] * border_part
        mixed_block[:n] += self.inverse[:n, n:, None]
        mixed_squares = np.einsum("ijk,ijk->k", mixed_block, mixed_block)

        # A perturbation of the covariances acts through the squared kriging weights of the target. The weights that
        # extrapolate the trend come from the mixed block.
        perturbation = max(self._jitter, EPS * magnified)
        squared_weights = 1 + scale * site_trace + reach * scale**2 * mixed_squares

        # Solving has an error of eps times the condition number, which the addition raises.
        new_condition = self.condition + scale * (diagonal_growth.sum(axis=0) + 1 / variances)
        cancellation = (1 + reach) * new_condition

        rounding = _SCORE_ERROR_MARGIN * (perturbation / scale * squared_weights + EPS * cancellation)
        trend_size = len(border_part)
        prior = _TREND_PRIOR_PRECISION * (scale * border_trace + trend_size)
        return ScoreErrors(rounding, prior)


def _lu_factors(system: Array, scale: float) -> tuple[Array, Array]:
    """The LU factors and the pivots of a system, which are made invertible if it is not."""
    factors, pivots, _ = lapack.dgetrf(system)
    if not factors.diagonal().all():
        # The design repeats an index. A tiny pivot gives a huge inverse, which ranks it last.
        zeros = np.flatnonzero(factors.diagonal() == 0)
        factors[zeros, zeros] = JITTER * scale
    return factors, pivots
