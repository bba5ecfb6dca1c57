"""A planned experiment: its run sheet, and what it will be able to tell."""

import os
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, as_number, as_vector
from .._support.linalg import row_labels
from .._support.runtime import require
from ..errors import InputError
from ..io import check_format, check_outputs, write_rows
from ..search import Design
from ._goal import Goal, Tangent
from ._optimal_measure import Optimum
from ._peaks import sensitivity
from ._report import Report, t_test_power, z_test_power
from .regions import Region, settings_of

# The mean of such a response fixes its variance, so no run goes to estimating the noise.
_FAMILIES_OF_KNOWN_VARIANCE = ("binomial", "poisson")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Experiment(Design):
    """A `Design` with named `factors`: runs in their order, with their `blocks`, or a measure with `weights`.

    In `points`, a categorical factor has its position in `levels`; `table` has the names. `value` belongs to the
    information divided by the number of new runs. `efficiency` is against the optimal measure, or after `gap` against
    the best runs. It is `proved` where the region is a list; elsewhere it is checked against the largest sensitivity
    that a search found, and there is no `lower_bound`. `sample` holds points spread evenly over the region.
    """

    factors: tuple[str, ...]
    levels: dict[str, tuple[Hashable, ...]]
    blocks: Array | None
    proved: bool
    sample: Array
    _goal: Goal
    # The tangent of the criterion at the optimal measure.
    _tangent: Tangent
    # For each guess, the information of all runs over the number of new ones, with any block effects last.
    _matrices: Array
    # The number of runs, new and existing; None for a measure.
    _run_count: int | None

    def _columns(self) -> dict[str, list[Hashable]]:
        """The columns of the table by their titles."""
        columns = {}
        for factor, settings in zip(self._goal.region.factors, np.asarray(self.points).T, strict=True):
            columns[factor.name] = factor.values(settings)
        for title, values in (("block", self.blocks), ("weight", self.weights)):
            if values is None:
                continue
            if title in columns:  # A factor has this name.
                title += "_"
            columns[title] = values.tolist()
        return columns

    @property
    def table(self) -> Any:
        """A new pandas data frame of the runs in their order: the factors, and "block" or "weight" if there are any."""
        pandas = require("pandas", "formula", "A design's table")
        return pandas.DataFrame(self._columns())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, or as a workbook if the name ends in .xlsx. "-" is standard output."""
        name = os.fspath(path)
        check_outputs([name], [])
        check_format(name)
        write_rows(name, sheet_rows(self), mark=True)

    def sensitivity(self, points: ArrayLike) -> Array:
        """The optimal measure's sensitivity at some runs, over its mean: 1 on its support, and nowhere more."""
        settings = settings_of(points, self._goal.region.factors, "points")
        return sensitivity(self._goal, self._tangent, settings) / self._tangent.level

    def variance(self, points: ArrayLike) -> Array:
        """The variance of the predicted mean at some runs, summed over responses; for a measure, that of one run."""
        goal = self._goal
        settings = settings_of(points, goal.region.factors, "points")
        covariances = self._covariances()[:, None]
        variances = []
        for batch in goal.parts(len(settings)):
            gradients = goal.rows(settings[batch], predicted=True)
            # By the delta method, a mean with gradient g has the variance g' C g.
            by_guess = np.vecdot(gradients @ covariances, gradients).sum(axis=2)
            variances.append(goal.shares @ by_guess)
        return np.concatenate(variances)

    def _covariances(self) -> Array:
        """The (G, m, m) covariances of the model's own parameters under each guess, in the goal's basis."""
        size = self._goal.size
        covariances = np.linalg.inv(self._matrices)[:, :size, :size]
        if self._run_count is None:
            return covariances
        return covariances / len(self)

    def report(self, effect: ArrayLike = 1.0, *, alpha: float = 0.05) -> Report:
        """What the runs can tell about each term, if its true coefficient is `effect`: one number, or one for each.

        Errors are for the model's `noise`, and over several guesses come from the mean covariance.
        """
        goal = self._goal
        effects = as_vector(effect, "effect", goal.size, broadcast=True)
        alpha = as_number(alpha, "alpha")
        if not alpha < 1:
            raise InputError(f"alpha is {alpha}; give the level of the test, such as 0.05.")

        covariances = self._covariances()
        if goal.basis is not None:
            covariances = goal.basis @ covariances @ goal.basis.mT
        covariance = np.tensordot(goal.shares, covariances, 1)
        errors = np.sqrt(covariance.diagonal())
        correlations = covariance / np.outer(errors, errors)

        power, remark = self._power(effects, errors, alpha)
        summary = f"{self.criterion}-efficiency {self._claim()}\nTerms in {self._units()}; {remark}"
        return Report(tuple(goal.regressors.names), errors, power, correlations, summary)

    def _power(self, effects: Array, errors: Array, alpha: float) -> tuple[Array | None, str]:
        """The power of each term's test if there can be one, and the words that say what the report's figures are."""
        if self._run_count is None:
            return None, "for one run; divide by the root of their number"

        ratios = np.abs(effects) / errors
        coefficients = "the given coefficients"
        if np.ptp(effects) == 0:
            coefficients = f"a coefficient of {effects[0]:g}"
        remark = f"power for {coefficients} at level {alpha:g}"
        if self._goal.regressors.model.family in _FAMILIES_OF_KNOWN_VARIANCE:
            return z_test_power(ratios, alpha), remark

        response_count = self._goal.rows(self.sample[:1]).shape[2]
        freedom = self._run_count * response_count - self._matrices.shape[-1]
        if not freedom:
            return None, "no run is left to estimate the noise"
        return t_test_power(ratios, alpha, freedom), f"{remark}, with {freedom} degrees of freedom"

    def _units(self) -> str:
        """The words for the units in which the report gives the terms."""
        coded = self._goal.regressors.coded
        if not coded.any():
            if self.levels:
                return "own units, with effects of levels that sum to zero"
            return "own units"

        uncoded_names = []
        for factor, is_coded in zip(self._goal.region.factors, coded, strict=True):
            if not is_coded and not factor.labels:
                uncoded_names.append(factor.name)
        if uncoded_names:
            return f"coded factors, but for {', '.join(uncoded_names)}"
        return "coded factors"

    def _claim(self) -> str:
        """The words for the efficiency, and for how sure it is."""
        # A lower limit is rounded down, but not for a shortfall in its seventh decimal.
        share = np.floor(float(self.efficiency or 0) * 1e4 + 1e-3) / 1e4
        if self.proved:
            return f"at least {share:.2%} (proved)"
        return f"at least {share:.2%} (checked by a search, not proved)"

    def __repr__(self) -> str:
        noun = "support points" if self._run_count is None else "runs"
        notes = [f"{len(self)} {noun}", f"{self.criterion} {self.value:.7g}", f"efficiency {self._claim()}"]
        if self.stopped_early:
            notes.append("stopped early")
        return f"Experiment({', '.join(notes)})"


def experiment_of(
    goal: Goal,
    optimum: Optimum,
    points: Array,
    matrices: Array,
    *,
    stopped_early: bool,
    run_count: int | None = None,
    blocks: Array | None = None,
) -> Experiment:
    """The result for some runs and their information. `run_count` counts existing runs too; a measure has none."""
    region = goal.region
    value = float(goal.combined(goal.values(matrices)))
    proved = region.candidates is not None
    return Experiment(
        indices=_listed_rows(region, points),
        points=points,
        value=value,
        criterion=goal.kind,
        lower_bound=min(optimum.bound, value) if proved else None,
        efficiency=goal.efficiency(value, optimum.bound),
        weights=optimum.weights if run_count is None else None,
        stopped_early=stopped_early,
        factors=tuple(region.names),
        levels={factor.name: factor.labels for factor in region.factors if factor.labels},
        blocks=blocks,
        proved=proved,
        sample=region.sample,
        _goal=goal,
        _tangent=optimum.tangent,
        _matrices=matrices,
        _run_count=run_count,
    )


def _listed_rows(region: Region, points: Array) -> Array | None:
    """For each run, the first row of the user's list that has its settings. None if the user gave no list."""
    if region.rows is None:
        return None
    labels = row_labels(np.vstack([region.sample, points]))
    candidate_labels, run_labels = np.split(labels, [len(region.sample)])
    distinct_labels, first_candidates = np.unique(candidate_labels, return_index=True)
    return region.rows[first_candidates[np.searchsorted(distinct_labels, run_labels)]]


def sheet_rows(design: Experiment) -> list[list[str]]:
    """The table as text, below its header."""
    columns = design._columns()
    header = list(columns)
    if design.weights is not None:
        # Further digits of a weight are the solver's noise.
        columns[header[-1]] = [float(f"{weight:.7g}") for weight in design.weights]

    rows = [header]
    for run in zip(*columns.values(), strict=True):
        rows.append([_cell_text(value) for value in run])
    return rows


def _cell_text(value: Hashable) -> str:
    """A number with all its digits but no idle ".0", or a label as it is."""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value)
