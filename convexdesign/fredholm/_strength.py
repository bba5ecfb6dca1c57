"""Rules that choose the strength of a penalty from a tabulated path.

- The discrepancy principle takes the strength at which the misfit is what the noise explains. The misfit is weighted
  by the noise, so that is the number of data.
- Generalised cross-validation (GCV) minimises count * misfit / (count - degrees of freedom)^2.
- The L-curve criterion takes the corner of the curve of log penalty against log misfit.

A smooth path is searched between the strengths of the table as well. A cut path has only those.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support.checks import Array
from ..errors import DesignWarning, InputError
from ._cutoff import CutPath
from ._l_curve import curvatures, hull_corner
from ._linear_path import LinearPath
from ._path import Path, PathTable, gcv_score

RULES = ("gcv", "lcurve", "discrepancy")

# The accuracy of the logarithm of a strength, which is the strength's relative accuracy. Both are far finer than noisy
# data determine it.
_DISCREPANCY_LOG_ACCURACY = 1e-6
_GCV_LOG_ACCURACY = 1e-7

# If the score at an end of the range is within this share of the least, the fit no longer changes between the two,
# and the minimum counts as lying at the end.
_FLAT_GCV_SHARE = 1e-4

# A local minimum of the table that is within this factor of the least may be lower between the table's strengths.
_RIVAL_GCV_FACTOR = 1.05

# At most so many of those are searched, since a flat score has many.
_MOST_GCV_MINIMA = 3

# Where a line search would be misled, each interval beside a local minimum is tried in this many equal steps.
_GCV_STEPS_PER_INTERVAL = 4

# With fewer cuts than this, the L-curve has too few points to show a corner, and GCV decides.
_LEAST_CUTS_FOR_CORNER = 4


class _Choice(NamedTuple):
    """A rule's strength. It is not `inner` if the rule would have gone on beyond the useful range."""

    strength: float
    inner: bool


def chosen_strength(rule: str, path: Path, table: PathTable) -> float:
    """Return the strength that one of the `RULES` chooses. Warn if it lies at the end of the range."""
    if isinstance(path, CutPath):
        choice = _choose_cut(rule, table)
    elif rule == "discrepancy":
        choice = _by_discrepancy(path, table)
    elif rule == "lcurve":
        choice = _by_l_curve(table)
    else:
        choice = _by_gcv(path, table)

    if not choice.inner:
        warnings.warn(
            f"strength={rule!r} finds no inner choice between {table.strengths[0]:.3g} and {table.strengths[-1]:.3g}, "
            f"and takes {choice.strength:.3g}, at the end of its useful range. The data may be free of noise, or all "
            "noise; look at the fit's path, and give a number or another rule.",
            DesignWarning,
            # Past `fredholm_fit` and its decorator, to the user's line.
            stacklevel=4,
        )
    return choice.strength


def _by_discrepancy(path: Path, table: PathTable) -> _Choice:
    """Find the strength at which the misfit, which rises with it, equals the number of data."""
    if table.misfits[-1] < table.data_count:
        return _Choice(float(table.strengths[-1]), inner=False)
    first_above = int(np.argmax(table.misfits >= table.data_count))
    if first_above == 0:
        return _Choice(float(table.strengths[0]), inner=False)

    def excess(log_strength: float) -> float:
        return path.at(np.exp(log_strength)).misfit - table.data_count

    logs = np.log(table.strengths)
    low = logs[first_above - 1]
    high = logs[first_above]
    if excess(low) * excess(high) > 0:
        # Computed again, the misfits no longer bracket the root, so they differ from it by rounding alone.
        return _Choice(float(table.strengths[first_above]), inner=True)
    root = optimize.brentq(excess, low, high, xtol=_DISCREPANCY_LOG_ACCURACY)
    return _Choice(float(np.exp(root)), inner=True)


def _by_l_curve(table: PathTable) -> _Choice:
    """Find the tabulated strength at which the L-curve is most curved."""
    # These are for all the points but the first and the last.
    inner_curvatures = curvatures(table.misfits, table.penalties)
    sharpest = int(np.argmax(inner_curvatures))
    is_corner = inner_curvatures.max() > 0
    is_peak = 0 < sharpest < len(inner_curvatures) - 1
    return _Choice(float(table.strengths[sharpest + 1]), inner=is_corner and is_peak)


def _by_gcv(path: Path, table: PathTable) -> _Choice:
    """Find the global minimum of the GCV score."""
    scores = table.gcv_scores
    if scores is None:
        raise InputError(
            "strength='gcv' needs linear constraints and built-in penalties. Use 'lcurve', 'discrepancy' or a number."
        )
    best = int(np.argmin(scores))
    if not _has_inner_minimum(scores):
        return _Choice(float(table.strengths[best]), inner=False)

    # Pairs of a score and the logarithm of its strength.
    logs = np.log(table.strengths)
    trials = [(scores[best], logs[best])]
    for position in _lowest_local_minima(scores):
        trials += _gcv_trials(path, table.data_count, logs[position - 1], logs[position + 1])
    _, best_log = min(trials)
    return _Choice(float(np.exp(best_log)), inner=True)


def _has_inner_minimum(scores: Array) -> bool:
    """Whether the least score lies clearly below the finite scores at both ends."""
    finite = scores[np.isfinite(scores)]
    if len(finite) == 0:
        return False
    return min(finite[0], finite[-1]) > finite.min() * (1 + _FLAT_GCV_SHARE)


def _lowest_local_minima(scores: Array) -> list[int]:
    """Return the positions of the inner local minima that rival the least score, from the lowest up."""
    inner = scores[1:-1]
    minima = np.flatnonzero((inner <= scores[:-2]) & (inner <= scores[2:])) + 1
    rivals = minima[scores[minima] <= _RIVAL_GCV_FACTOR * scores.min()]
    return sorted(rivals, key=lambda position: scores[position])[:_MOST_GCV_MINIMA]


def _gcv_trials(path: Path, count: int, low: float, high: float) -> list[tuple[float, float]]:
    """Search between two log strengths, and return pairs of a GCV score and the log strength that has it."""

    def score(log_strength: float) -> float:
        point = path.at(np.exp(log_strength))
        return float(gcv_score(np.array(point.misfit), np.array(point.freedom), count))

    if isinstance(path, LinearPath):
        result = optimize.minimize_scalar(score, bounds=(low, high), options={"xatol": _GCV_LOG_ACCURACY})
        return [(result.fun, result.x)]

    # The score jumps where the active set changes, which would mislead a line search.
    grid = np.linspace(low, high, 2 * _GCV_STEPS_PER_INTERVAL + 1)
    # The two ends and the middle are in the table already.
    untried = np.delete(grid, [0, _GCV_STEPS_PER_INTERVAL, -1])
    return [(score(log_strength), log_strength) for log_strength in untried]


def _choose_cut(rule: str, table: PathTable) -> _Choice:
    """Apply a rule to a cut path, whose table holds every possible cut."""
    scores = table.gcv_scores
    assert scores is not None, "A cut path counts the components that it keeps."
    first_useful = 0
    if rule == "discrepancy":
        # The strongest cut whose misfit the noise still explains.
        explained = int(np.searchsorted(table.misfits, table.data_count, side="right"))
        best = max(explained - 1, 0)
    elif rule == "gcv" or len(table.strengths) < _LEAST_CUTS_FOR_CORNER:
        best = int(np.argmin(scores))
        first_useful = int(np.argmax(np.isfinite(scores)))
    else:
        best = hull_corner(table.misfits, table.penalties)
    return _Choice(float(table.strengths[best]), inner=first_useful < best < len(table.strengths) - 1)
