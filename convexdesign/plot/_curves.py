"""Figures of how a result came about: the paths of extraction and herding, and a regularised fit with its L-curve."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import as_vector
from ..errors import InputError
from ..fredholm import FredholmFit
from ..search import Design, Extraction
from ._drawing import ACCENT, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A strength of 0 counts as this, so that it has a logarithm.
_LEAST_STRENGTH = 1e-300
# The axes of a fit grow upwards by this share of their height, so that the L-curve does not cover the function.
_HEADROOM = 0.75
# The L-curve's left edge, bottom edge, width and height, as shares of the axes.
_L_CURVE_BOUNDS = (0.16, 0.7, 0.28, 0.27)


def extraction_path(extraction: Extraction, *, ax: Axes | None = None) -> Axes:
    """The criterion against the number of points left, with the size that the path suggests."""
    ax = axes_or_new(ax)
    finite = np.isfinite(extraction.path)
    ax.plot(extraction.sizes[finite], extraction.path[finite], ".-")
    ax.axvline(extraction.suggested_n, color=ACCENT, linestyle="--", label=f"suggested n = {extraction.suggested_n}")
    ax.set(xlabel="points left", ylabel="criterion")
    ax.legend()
    return ax


def convergence(sequence: Design, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """The value of each prefix of a sequence from `herd`, on logarithmic axes."""
    if sequence.path is None:
        raise InputError("sequence has no path; pass the result of herd.")
    ax = axes_or_new(ax)
    sizes = np.arange(1, len(sequence.path) + 1)
    ax.plot(sizes, sequence.path, label=label)
    # The values of a singular kernel may be negative.
    scale = "log" if sequence.path.min() > 0 else "linear"
    ax.set(xscale="log", yscale=scale, xlabel="points", ylabel=sequence.criterion)
    if label is not None:
        ax.legend()
    return ax


def l_curve(fit: FredholmFit, *, ax: Axes | None = None) -> Axes:
    """The penalty against the misfit over the strengths searched, with the chosen strength marked."""
    ax = axes_or_new(ax)
    misfits = fit.path["misfit"]
    penalties = fit.path["penalty"]
    # The chosen strength need not be one of the path's, so the nearest by ratio is marked.
    log_strengths = np.log(np.maximum(fit.path["strength"], _LEAST_STRENGTH))
    log_chosen = np.log(max(fit.strength, _LEAST_STRENGTH))
    nearest = np.argmin(np.abs(log_strengths - log_chosen))
    ax.loglog(misfits, penalties)
    ax.plot(misfits[nearest], penalties[nearest], "o", color=ACCENT)
    ax.set(xlabel="misfit", ylabel="penalty")
    return ax


def fredholm(fit: FredholmFit, grid: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """The fitted function on its (N,) grid, with the L-curve in a corner."""
    ax = axes_or_new(ax)
    size = len(fit.weights)
    if grid is None:
        nodes = np.arange(size)
    else:
        nodes = as_vector(grid, "grid", size)
    ax.plot(nodes, fit.weights, ".-", label=f"fit, strength {fit.strength:.3g}")
    ax.legend(loc="upper right")

    has_curve = len(fit.path["strength"]) > 1
    if has_curve:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + _HEADROOM * (high - low))
        corner = ax.inset_axes(_L_CURVE_BOUNDS)
        l_curve(fit, ax=corner)
        corner.tick_params(labelsize="x-small")
    return ax
