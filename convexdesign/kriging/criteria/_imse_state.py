"""The IMSE after every swap or addition, from one factorisation.

Let F (N + p, M) hold the target's columns of the bordered matrix, times the roots of its weights, and let Q = F F'.
A design with the system B (see `_bordered.py`) has the IMSE total - tr(inv(B) Q), with Q taken on the rows of B.
Two vectors over the target describe its moves:

    e_x = F_x - w(x)' F     the error covariances of candidate x with the target
    u_j = (inv(B) F)_j      the kriging weights of site j for the target

Measuring x lowers the IMSE by |e_x|^2 / v(x), and dropping j raises it by |u_j|^2 / inv(B)_jj. Together, and over one
denominator so that it holds also where inv(B)_jj = 0, swapping j for x changes it by

    (|u_j|^2 v(x) - inv(B)_jj |e_x|^2 - 2 w_j(x) u_j . e_x) / (inv(B)_jj v(x) + w_j(x)^2).

Only inner products of these vectors appear. They follow from Q, so a table costs O(N n^2) whatever the target's size.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import EPS, row_squares
from ...search import ALL, State
from ._bordered import JITTER, WELL_CONDITIONED
from ._growing import GrowingState
from ._row_cache import RowCache
from ._state import KrigingState, UncertainScores

if TYPE_CHECKING:
    from ._imse import IMSE

# Rounding in Q may reach this share of a swap's effect before the slower formulas on F take over.
_MOST_ROUNDING_OF_A_SWAP = 1e-6

# From this many sites on, a new factorisation for each further one costs more than an update.
_LEAST_SITES_TO_UPDATE = 60

# This share of the covariances' size keeps a group's errors invertible when its members repeat a site or each other.
_JOINT_JITTER = 100 * JITTER

# A sketch of F has two steps of this many columns, and one more for every so many sites. Designs of about the same
# size thereby share one sketch.
_SKETCH_STEP = 64
_SITES_PER_SKETCH_STEP = 12


class TargetFeatures:
    """F as `matrix`, the diagonal of Q = F F' as `squares`, and the IMSE with no site as `total`."""

    def __init__(self, matrix: Array, total: float) -> None:
        self.matrix = matrix
        self.total = total
        self.squares = row_squares(matrix)
        self._products = RowCache(len(matrix))
        self._sketches: dict[int, Array] = {}

    def products(self, indices: Array) -> Array:
        """Some rows of Q."""
        return self._products.get(indices, lambda missing: self.matrix[missing] @ self.matrix.T)

    def fill(self) -> None:
        """Compute all of Q at once."""
        self._products.fill(lambda: self.matrix @ self.matrix.T)

    def filled(self) -> Array | None:
        """All of Q; None before `fill`."""
        return self._products.whole

    def sketch(self, n: int) -> Array:
        """F on enough of its leading directions for designs of n sites, which a randomised range finder gives.

        It is needed only for very smooth kernels, which have few such directions.
        """
        width = _SKETCH_STEP * (2 + n // _SITES_PER_SKETCH_STEP)
        if width >= self.matrix.shape[1]:
            return self.matrix
        if width not in self._sketches:
            # A fixed seed gives every worker the same sketch.
            mixtures = np.random.default_rng(0).normal(size=(width, len(self.matrix))) @ self.matrix
            directions = np.linalg.qr(mixtures.T)[0]
            self._sketches[width] = self.matrix @ directions
        return self._sketches[width]


class InnerProducts(NamedTuple):
    """For m candidates: `error_squares` |e_x|^2 (m,), `mixed` u_j . e_x (n + p, m), `weight_squares` |u_j|^2."""

    error_squares: Array
    mixed: Array
    weight_squares: Array


class IMSEState(KrigingState):
    """A design under the IMSE. `products` (n + p, N + p) holds the rows of Q for its system.

    It is `ill_conditioned` if Q has lost the digits that tell its swaps apart, as it does for very smooth kernels.
    """

    criterion: "IMSE"

    def __init__(self, criterion: "IMSE", indices: Array) -> None:
        super().__init__(criterion, indices)
        system = self.system
        self.features = criterion._features
        self.products = self.features.products(system.slots)
        explained = np.vdot(system.inverse, self.products[:, system.slots])
        self.score = self.features.total - float(explained)

        # A swap changes the IMSE in proportion to its square, and formulas on Q have errors of eps * condition.
        rounding = EPS * system.condition * self.features.squares[: criterion.size].max()
        tolerated = _MOST_ROUNDING_OF_A_SWAP * self.score**2 / criterion._target.weights.sum()
        self.ill_conditioned = rounding > tolerated
        if self.ill_conditioned:
            self.score = self._stable_score()

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array | None = None) -> Array:
        """The exact table of all the swaps asked for, by the formula in the module's docstring."""
        rows = self._site_rows(positions)
        weights, variances = self.system.predict(columns)
        error_squares, mixed, weight_squares = self._inner_products(columns, weights)

        # The first two terms of the numerator are one product of rank two. The table is the search's largest
        # array, so the rest is done in place.
        site_factors = np.column_stack([weight_squares[rows], -self.system.precisions[rows]])
        table = site_factors @ np.array([variances, error_squares])
        cross_term = mixed[rows]
        cross_term *= weights[rows]
        table -= cross_term
        table -= cross_term  # It counts twice.
        table /= self.system.determinant_ratios(rows, weights, variances)
        table += self.score
        return table

    def additions(self, columns: Array) -> Array:
        # Nearly all candidates are asked for, and a slice of them needs no copies.
        weights, variances = self.system.predict(ALL)
        error_squares = self._inner_products(ALL, weights).error_squares
        scores = self.score - error_squares / variances
        return scores[columns]

    def joint_additions(self, groups: Array) -> Array | None:
        """Measuring a group lowers the IMSE by tr(inv(V) E), the block form of |e_x|^2 / v(x).

        V (r, r) is the covariance of its members' errors, and E holds the inner products of their vectors e_x.
        """
        if type(self) is not IMSEState or self.ill_conditioned:
            # A subclass may score in its own way.
            return None
        own_covariances = self.criterion._bordered.filled_block()
        all_products = self.features.filled()
        if own_covariances is None or all_products is None:
            return None
        within = (groups[:, :, None], groups[:, None, :])

        # Each of these is (g, r, n + p).
        weights = self.system.predict(groups.ravel())[0].T.reshape(*groups.shape, -1)
        covariances = self.system.rows.T[groups]
        products = self.products.T[groups]

        error_covariances = own_covariances[within] - weights @ covariances.mT
        error_products = products - weights @ self.products[:, self.system.slots]
        inner_products = all_products[within] - weights @ error_products.mT - products @ weights.mT

        error_covariances += _JOINT_JITTER * self.criterion._bordered.magnitude * np.eye(groups.shape[1])
        return self.score - np.einsum("gij,gij->g", np.linalg.inv(error_covariances), inner_products)

    def for_additions(self) -> State:
        if self.criterion._repeats and not self.criterion._noise.all():
            # The updates would score a second measurement without noise as rounding over rounding.
            return self
        # A subclass may score in its own way, which the updates would not follow.
        is_plain = type(self) is IMSEState
        if is_plain and len(self.indices) >= _LEAST_SITES_TO_UPDATE and not self.ill_conditioned:
            return GrowingState(self)
        return self

    def _uncertain_additions(self, columns: Array) -> UncertainScores:
        """The scores from Q, whose rounding has a known limit. What a sketch leaves out has none."""
        weights, variances = self.system.predict(columns)
        if self.ill_conditioned or self.system.condition < WELL_CONDITIONED:
            score = self.score
        else:
            score = self._stable_score()
        scores = score - self.inner_products_from_q(columns, weights).error_squares / variances

        prior_imse = self.criterion._bordered.scale * self.criterion._target.weights.sum()
        return UncertainScores(scores, self._score_errors(weights, variances), prior_imse + np.abs(scores))

    def _stable_score(self) -> float:
        """The score from F and the factors, whose error grows with the condition number and not with its square."""
        design_features = self.features.matrix[self.system.slots]
        explained = np.vdot(design_features, self.system.solve(design_features))
        return self.features.total - float(explained)

    def _inner_products(self, columns: Array | slice, weights: Array) -> InnerProducts:
        """The inner products for some candidates, which have these (n + p, m) kriging weights."""
        if self.ill_conditioned:
            return self._inner_products_from_sketch(columns, weights)
        return self.inner_products_from_q(columns, weights)

    def inner_products_from_q(self, columns: Array | slice, weights: Array) -> InnerProducts:
        """The quick way, in which no vector over the target is formed."""
        inverse = self.system.inverse
        size = self.criterion.size
        design_products = self.products[:, self.system.slots]
        candidate_products = self.products[:, :size][:, columns]

        # With the design's rows of F, F e_x = Q_x - Q w. So |e_x|^2 = Q_xx - 2 w' Q_x + w' Q w is as below.
        error_products = candidate_products - design_products @ weights
        explained = np.einsum("ij,ij->j", weights, error_products + candidate_products)
        error_squares = self.features.squares[:size][columns] - explained

        # The |u_j|^2 are the diagonal of inv(B) Q inv(B).
        weight_squares = np.einsum("ij,ji->i", inverse @ design_products, inverse)
        return InnerProducts(error_squares, inverse @ error_products, weight_squares)

    def _inner_products_from_sketch(self, columns: Array | slice, weights: Array) -> InnerProducts:
        """The stable way: the vectors are formed first, so that terms cancel before they are squared."""
        sketch = self.features.sketch(len(self.indices))
        design_features = sketch[self.system.slots]
        errors = sketch[: self.criterion.size][columns] - weights.T @ design_features
        target_weights = self.system.solve(design_features)
        return InnerProducts(row_squares(errors), target_weights @ errors.T, row_squares(target_weights))
