"""What the search states of the kriging criteria share."""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ...search import State
from ._base import KrigingCriterion
from ._bordered import DesignSystem, ScoreErrors

# A first-order limit on an error means nothing above this share, so the score is then taken to be unknown.
_MOST_FIRST_ORDER_SHARE = 0.01


class UncertainScores(NamedTuple):
    """The (m,) `scores` after each of some additions, and limits on their `errors` as shares of `unit`."""

    scores: Array
    errors: ScoreErrors
    unit: Array | float


class KrigingState(State):
    """A design during a search, with its factorised kriging `system`."""

    scoring = "columns"
    exact_swaps = True
    criterion: KrigingCriterion

    def __init__(self, criterion: KrigingCriterion, indices: Array) -> None:
        super().__init__(criterion, indices)
        self.system = DesignSystem(criterion._bordered, indices, repeats=criterion._repeats)

    def odds(self, position: int) -> Array:
        """A candidate is a likely substitute for a site if it is correlated with it, and has weight in the target."""
        criterion = self.criterion
        odds = np.abs(self.system.rows[position, : criterion.size])
        if criterion._target_is_candidates():
            return odds * criterion._target.weights
        return odds

    def _site_rows(self, positions: slice) -> Array | slice:
        """The rows of the system that score the swaps at these positions. They stop short of its border."""
        if self.system.last_copies is not None:
            return self.system.last_copies[positions]
        return slice(*positions.indices(len(self.indices)))

    def addition_limits(self, columns: Array) -> tuple[Array, Array, Array]:
        """The scores after each addition, and limits below and above on those of the exact equations."""
        scores, errors, unit = self._uncertain_additions(columns)
        rounding = np.where(errors.rounding < _MOST_FIRST_ORDER_SHARE, errors.rounding * unit, np.inf)
        # The prior on the trend only lowers a score, so it widens the bracket only upwards.
        prior = np.where(errors.prior < _MOST_FIRST_ORDER_SHARE, 2 * errors.prior * unit, np.inf)
        return scores, scores - rounding, scores + rounding + prior

    def _uncertain_additions(self, columns: Array) -> UncertainScores:
        """The scores after each addition with limits on their errors, for a score in the unit of a variance."""
        scores = self.additions(columns)
        weights, variances = self.system.predict(columns)
        errors = self._score_errors(weights, variances)
        return UncertainScores(scores, errors, self.criterion._bordered.scale + np.abs(scores))

    def _score_errors(self, weights: Array, variances: Array) -> ScoreErrors:
        """`DesignSystem.score_errors` for a score that is computed on the criterion's target."""
        return self.system.score_errors(weights, variances, self.criterion._magnified, self.criterion._trend_reach)
