"""Rules that choose the strength of a penalty."""

import warnings

import numpy as np
from scipy import optimize

from .._support.checks import Array
from ..errors import DesignWarning, InputError
from ._paths import LinearPath, Path


def gcv(misfit: Array, freedom: Array, count: int) -> Array:
    # With next to no residual freedom the score is 0 / 0, and says nothing.
    left = count - freedom
    return np.where(left > 1e-6, count * misfit / np.maximum(left, 1e-6) ** 2, np.inf)


def _bends(misfits: Array, sizes: Array) -> Array:
    """The curvature of the L-curve at its inner points, by circles through neighbours."""
    curve = np.log(np.maximum([misfits, sizes], 1e-300)).T / 2
    first, second, chord = curve[1:-1] - curve[:-2], curve[2:] - curve[1:-1], curve[2:] - curve[:-2]
    lengths = np.linalg.norm([first, second, chord], axis=2)
    turn = 2 * (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])
    # Where the curve has come to rest, its points differ by rounding alone.
    moving = lengths.min(axis=0) > 0.01 * np.median(lengths[0]) + 1e-7
    return np.where(moving, turn / np.maximum(lengths.prod(axis=0), 1e-300), -np.inf)


def choose(rule: str, path: Path, table: dict[str, Array], count: int) -> float:
    strengths, misfits = table["strength"], table["misfit"]
    logs, last = np.log(strengths), len(strengths) - 1
    if rule == "discrepancy":
        best = int(np.argmax(misfits >= count)) if misfits[-1] >= count else last
        if misfits[0] < count <= misfits[-1]:
            excess = lambda log: path.at(np.exp(log))[0] - count  # noqa: E731
            if excess(logs[best - 1]) * excess(logs[best]) > 0:
                return float(strengths[best])
            return float(np.exp(optimize.brentq(excess, logs[best - 1], logs[best], xtol=1e-6)))
    elif rule == "lcurve":
        bends = _bends(misfits, table["penalty"])
        best = int(np.argmax(bends)) + 1
        if bends.max() > 0 and 1 < best < last - 1:
            return float(strengths[best])
    else:
        if "gcv" not in table:
            raise InputError(
                "strength='gcv' needs linear constraints and built-in penalties. "
                "Use 'lcurve', 'discrepancy' or a number."
            )
        scores = table["gcv"]
        best = int(np.argmin(scores))
        # A flat end, where the fit no longer changes, counts as the end.
        ends = scores[np.isfinite(scores)][[0, -1]] if np.isfinite(scores).any() else scores
        if ends.min() > scores[best] * (1 + 1e-4):

            def score(log: float) -> float:
                misfit, _, freedom = path.at(np.exp(log))
                return float(gcv(np.array(misfit), np.array(freedom), count))

            # The grid shows every dip; each one near the lowest is searched.
            dips = np.flatnonzero((scores[1:-1] <= scores[:-2]) & (scores[1:-1] <= scores[2:])) + 1
            found = [(scores[best], logs[best])]
            for i in sorted(dips[scores[dips] <= 1.05 * scores[best]], key=lambda i: scores[i])[:3]:
                if isinstance(path, LinearPath):
                    result = optimize.minimize_scalar(score, bounds=logs[[i - 1, i + 1]], options={"xatol": 1e-7})
                    found.append((result.fun, result.x))
                else:  # The score jumps where the active set changes, which would mislead a line search.
                    found += [(score(log), log) for log in np.linspace(logs[i - 1], logs[i + 1], 9)[[1, 2, 3, 5, 6, 7]]]
            return float(np.exp(min(found)[1]))
    return at_the_end(rule, strengths, best)


def at_the_end(rule: str, strengths: Array, best: int) -> float:
    warnings.warn(
        f"strength={rule!r} finds no inner choice between {strengths[0]:.3g} and {strengths[-1]:.3g}, and takes "
        f"{strengths[best]:.3g}, at the end of its useful range. The data may be free of noise, or all noise; "
        "look at the fit's path, and give a number or another rule.",
        DesignWarning,
        stacklevel=5,
    )
    return float(strengths[best])
