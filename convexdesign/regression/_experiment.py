"""A planned experiment: its run sheet, and what it will be able to tell."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Result, as_number, as_vector
from .._support.linalg import row_labels
from .._support.runtime import require
from ..errors import InputError
from ..io import check_format, check_outputs, write_rows
from ..search import Design
from ._goal import Goal, Tangent
from ._optimal_measure import Optimum, sensitivity
from .regions import settings_of


@dataclass(frozen=True, eq=False)
class Report(Result):
    """For each of the `terms`, its estimate's standard error, and the power of a two-sided test; their correlations.

    `power` is None if no run is left to estimate the noise from. Printing gives a table.
    """

    terms: tuple[str, ...]
    standard_errors: Array
    power: Array | None
    correlations: Array
    summary: str

    def __str__(self) -> str:
        width, others = max(map(len, (*self.terms, "term"))), np.abs(self.correlations) - 2 * np.eye(len(self.terms))
        lines = [self.summary, f"{'term':{width}}  std. error   power  strongest correlation"]
        for j, term in enumerate(self.terms):
            power, k = "-" if self.power is None else f"{self.power[j]:.1%}", int(others[j].round(9).argmax())
            strongest = f"{self.correlations[j, k]:+.2f} with {self.terms[k]}" if others[j, k] >= 0.005 else "none"
            lines.append(f"{term:{width}}  {self.standard_errors[j]:10.4g}  {power:>6}  {strongest}")
        return "\n".join(lines)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Experiment(Design):
    """A `Design` with named `factors`: runs in their order, with their `blocks`, or a measure with `weights`.

    In `points`, a categorical factor has its position in `levels`; `table` has the names. `value` belongs to the
    information divided by the number of new runs. `efficiency` is against the optimal measure, or after `gap` against
    the best runs. It is `proved` where the region is a list; elsewhere it is checked against the largest sensitivity
    that a search found, and there is no `lower_bound`. `sample` holds points spread evenly over the region.
    """

    factors: tuple[str, ...]
    levels: dict[str, tuple[Any, ...]]
    blocks: Array | None
    proved: bool
    sample: Array
    _goal: Goal
    _tangent: Tangent
    _matrices: Array
    _runs: int | None

    def _sheet(self) -> dict[str, list[Any]]:
        pairs = zip(self._goal.region.factors, np.asarray(self.points).T, strict=True)
        columns = {factor.name: factor.values(column) for factor, column in pairs}
        for name, values in (("block", self.blocks), ("weight", self.weights)):
            if values is not None:
                columns[name + "_" * (name in columns)] = values.tolist()
        return columns

    @property
    def table(self) -> Any:
        """A new pandas data frame of the runs in their order: the factors, and "block" or "weight" if there are any."""
        return require("pandas", "formula", "A design's table").DataFrame(self._sheet())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as CSV, or as a workbook if the name ends in .xlsx. "-" is standard output."""
        check_outputs([name := os.fspath(path)], [])
        check_format(name)
        write_rows(name, sheet_rows(self), mark=True)

    def sensitivity(self, points: ArrayLike) -> Array:
        """The optimal measure's sensitivity at some runs, over its mean: 1 on its support, and nowhere more."""
        settings = settings_of(points, self._goal.region.factors, "points")
        return sensitivity(self._goal, self._tangent, settings) / self._tangent.level

    def variance(self, points: ArrayLike) -> Array:
        """The variance of the predicted mean at some runs, summed over responses; for a measure, that of one run."""
        goal, settings = self._goal, settings_of(points, self._goal.region.factors, "points")
        rows = (goal.rows(settings[part], predicted=True) for part in goal.parts(len(settings)))
        inverses = self._covariances()[:, None]
        return np.concatenate([goal.shares @ np.vecdot(one @ inverses, one).sum(axis=2) for one in rows])

    def _covariances(self) -> Array:
        size = self._goal.size
        return np.linalg.inv(self._matrices)[:, :size, :size] / (1 if self._runs is None else len(self))

    def report(self, effect: ArrayLike = 1.0, *, alpha: float = 0.05) -> Report:
        """What the runs can tell about each term, if its true coefficient is `effect`: one number, or one for each.

        Errors are for the model's `noise`, and over several guesses come from the mean covariance.
        """
        goal, regressors = self._goal, self._goal.regressors
        effects = as_vector(effect, "effect", goal.size, broadcast=True)
        if not (alpha := as_number(alpha, "alpha")) < 1:
            raise InputError(f"alpha is {alpha}; give the level of the test, such as 0.05.")
        covariances = self._covariances() if goal.basis is None else goal.basis @ self._covariances() @ goal.basis.mT
        covariance = np.tensordot(goal.shares, covariances, 1)
        pairs = zip(goal.region.factors, regressors.coded, strict=True)
        errors, own = np.sqrt(covariance.diagonal()), [one.name for one, coded in pairs if not (coded or one.labels)]
        units = "coded factors" + f", but for {', '.join(own)}" * bool(own) if regressors.coded.any() else "own units"
        if self.levels and not regressors.coded.any():
            units += ", with effects of levels that sum to zero"
        if self._runs is None:
            power, text = None, "for one run; divide by the root of their number"
        else:
            spare = self._runs * goal.rows(self.sample[:1]).shape[2] - self._matrices.shape[-1]
            known = regressors.model.family in ("binomial", "poisson")
            power = _power(np.abs(effects) / errors, None if known else spare, alpha) if known or spare else None
            size = f"a coefficient of {effects[0]:g}" if np.ptp(effects) == 0 else "the given coefficients"
            text = f"power for {size} at level {alpha:g}" + f", with {spare} degrees of freedom" * (not known)
            text = "no run is left to estimate the noise" if power is None else text
        summary = f"{self.criterion}-efficiency {self._claim()}\nTerms in {units}; {text}"
        return Report(tuple(regressors.names), errors, power, covariance / np.outer(errors, errors), summary)

    def _claim(self) -> str:
        share = np.floor(float(self.efficiency or 0) * 1e4 + 1e-3) / 1e4
        return f"at least {share:.2%} ({'proved' if self.proved else 'checked by a search, not proved'})"

    def __repr__(self) -> str:
        size = f"{len(self)} {'support points' if self._runs is None else 'runs'}"
        early = ", stopped early" * self.stopped_early
        return f"Experiment({size}, {self.criterion} {self.value:.7g}, efficiency {self._claim()}{early})"


def _power(ratios: Array, freedom: int | None, alpha: float) -> Array:
    from scipy import stats  # Slow to import.

    if freedom is None:
        return stats.norm.sf(stats.norm.isf(alpha / 2) - ratios) + stats.norm.sf(stats.norm.isf(alpha / 2) + ratios)
    shifts = np.clip(ratios**2, 1e-12, 1e6)  # Beyond these, SciPy's series fail and nothing changes.
    return stats.ncf.sf(stats.f.isf(alpha, 1, freedom), 1, freedom, shifts)


def experiment_of(
    goal: Goal,
    optimum: Optimum,
    points: Array,
    matrices: Array,
    stopped: bool,
    runs: int | None = None,
    blocks: Array | None = None,
) -> Experiment:
    """`runs` counts the existing ones too, and is None for a measure."""
    region, value, indices = goal.region, float(goal.combined(goal.values(matrices))), None
    proved = region.candidates is not None
    if region.rows is not None:
        labels = row_labels(np.vstack([region.sample, points]))
        known, first = np.unique(labels[: -len(points)], return_index=True)
        indices = region.rows[first[np.searchsorted(known, labels[-len(points) :])]]
    return Experiment(
        indices,
        points,
        value,
        goal.kind,
        min(optimum.bound, value) if proved else None,
        goal.efficiency(value, optimum.bound),
        optimum.weights if runs is None else None,
        stopped_early=stopped,
        factors=tuple(region.names),
        levels={one.name: one.labels for one in region.factors if one.labels},
        blocks=blocks,
        proved=proved,
        sample=region.sample,
        _goal=goal,
        _tangent=optimum.tangent,
        _matrices=matrices,
        _runs=runs,
    )


def sheet_rows(design: Experiment) -> list[list[str]]:
    """The table as text, below its header."""
    columns = design._sheet()
    if design.weights is not None:  # Their further digits are the solver's noise.
        columns[list(columns)[-1]] = [float(f"{weight:.7g}") for weight in design.weights]
    cells = ([repr(x).removesuffix(".0") if isinstance(x, float) else str(x) for x in one] for one in columns.values())
    return [list(columns), *map(list, zip(*cells, strict=True))]
