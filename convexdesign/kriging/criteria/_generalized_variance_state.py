"""The generalized variance after every swap or addition, by ratios of determinants.

The score is log det Cov(data | target) - log det Cov(data), as `_generalized_variance.py` explains. Adding a site
multiplies the determinant of a system by the site's error variance, and a swap multiplies it by
`DesignSystem.determinant_ratios`.
"""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ._bordered import DesignSystem, ScoreErrors
from ._state import KrigingState, UncertainScores

if TYPE_CHECKING:
    from ._generalized_variance import GeneralizedVariance


class GeneralizedVarianceState(KrigingState):
    """A design under the generalized variance. Its `system` gives det Cov(data).

    det Cov(data | target) is the product of the (N,) `factors` over the design, times the determinant of
    `given_target`. That second system is None if all candidates are target points.
    """

    criterion: "GeneralizedVariance"

    # The score is a logarithm, so its changes are relative already.
    scale = 1.0

    def __init__(self, criterion: "GeneralizedVariance", indices: Array) -> None:
        super().__init__(criterion, indices)
        self.factors = criterion._diagonal_factors
        self.given_target: DesignSystem | None = None
        log_det_given_target = np.log(self.factors[indices]).sum()
        if criterion._bordered_given_target is not None:
            self.given_target = DesignSystem(criterion._bordered_given_target, indices, repeats=criterion._repeats)
            log_det_given_target += self.given_target.log_det
        self.score = float(log_det_given_target - self.system.log_det)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array | None = None) -> Array:
        """The exact table of all the swaps asked for."""
        rows = self._site_rows(positions)
        # The factor by which each swap divides the generalized variance, built in place.
        gains = _swap_ratios(self.system, rows, columns)
        if self.given_target is not None:
            gains /= _swap_ratios(self.given_target, rows, columns)
        gains *= self.factors[self.indices[rows], None] / self.factors[columns]
        return self.score - np.log(gains, out=gains)

    def additions(self, columns: Array) -> Array:
        _, variances = self.system.predict(columns)
        factors = self.factors[columns]
        if self.given_target is not None:
            _, variances_given_target = self.given_target.predict(columns)
            factors = factors * variances_given_target
        return self.score + np.log(factors / variances)

    def _uncertain_additions(self, columns: Array) -> UncertainScores:
        """The scores after each addition, with the errors of both determinants."""
        weights, variances = self.system.predict(columns)
        errors = self.system.score_errors(weights, variances, self.criterion._bordered.magnified)
        ratios = self.factors[columns] / variances

        second_matrix = self.criterion._bordered_given_target
        if self.given_target is not None and second_matrix is not None:
            weights, variances = self.given_target.predict(columns)
            ratios = ratios * variances
            # This determinant has the other sign in the score, so its prior may raise that, like rounding.
            second = self.given_target.score_errors(weights, variances, second_matrix.magnified)
            errors = ScoreErrors(errors.rounding + (second.rounding + second.prior), errors.prior)
        return UncertainScores(self.score + np.log(ratios), errors, unit=1.0)


def _swap_ratios(system: DesignSystem, rows: Array | slice, columns: Array | slice) -> Array:
    """The table of the factors by which swaps multiply the determinant of a system."""
    weights, variances = system.predict(columns)
    return system.determinant_ratios(rows, weights, variances)
