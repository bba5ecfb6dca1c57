"""Figures. They need the `plot` extra; each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support.checks import Array, as_vector
from ._support.runtime import require
from .convex import Solution
from .errors import InputError
from .fredholm import FredholmFit
from .kernels import locations
from .kriging import RandomField, as_field
from .regression import Experiment
from .search import Design, Extraction
from .space import as_points, column_names, first_named

__all__ = [
    "convergence",
    "design_space",
    "extraction_path",
    "fredholm",
    "l_curve",
    "measure",
    "pairs",
    "sensitivity",
    "variance_map",
]

_ACCENT = "#d62728"


def _axes(ax: Any) -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting").subplots(layout="constrained")[1] if ax is None else ax


def _with_breaks(axis: Array) -> Array:
    """Grid lines, with empty ones at both sides of every gap so that no cell is stretched across it."""
    step = np.median(np.diff(axis))
    gaps = np.flatnonzero(np.diff(axis) > 1.6 * step)
    return np.unique(np.r_[axis, axis[gaps] + step, axis[gaps + 1] - step])


def _surface(ax: Any, points: Array, values: Array, label: str) -> None:
    """Colour only where there are points: as cells on a grid, else as triangles, else as dots."""
    tri = require("matplotlib.tri", "plot", "Plotting")
    x, y = points[:, 0], points[:, 1]
    columns, rows = np.unique(x), np.unique(y)
    if min(len(columns), len(rows)) > 1 and len(columns) * len(rows) <= min(20, len(x) / 4) * len(x):
        columns, rows = _with_breaks(columns), _with_breaks(rows)
        cells = np.full((len(rows), len(columns)), np.nan)
        cells[np.searchsorted(rows, y), np.searchsorted(columns, x)] = values
        drawn = ax.pcolormesh(columns, rows, cells, shading="nearest", rasterized=True)
    elif 200 <= len(x) <= 50_000 and np.linalg.matrix_rank(points[:, :2] - points[0, :2]) == 2:
        mesh = tri.Triangulation(x, y)
        corners = points[mesh.triangles, :2] / np.ptp(points[:, :2], axis=0)
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        mesh.set_mask(longest > 3 * np.median(longest))  # These bridge bays and holes.
        drawn = ax.tripcolor(mesh, values, shading="gouraud", rasterized=True)
    else:
        drawn = ax.scatter(x, y, c=values, s=np.clip(2e4 / len(x), 1, 120), linewidths=0, rasterized=True)
    # With a nugget, the variance drops to 0 at the sites alone, which would waste the colours in between.
    low = np.quantile(values, 0.05)
    clipped = low - values.min() > 0.25 * (values.max() - low) > 0
    drawn.set_clim(vmin=low if clipped else None)
    ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85, extend="min" if clipped else "neither")
    ax.use_sticky_edges = False
    ax.margins(0.02)
    if 0.1 * np.ptp(x) < np.ptp(y) < 10 * np.ptp(x):
        ax.set_aspect("equal")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)


def _legend(ax: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False)


def variance_map(
    field: RandomField,
    design: Design | ArrayLike,
    at: ArrayLike,
    *,
    existing: ArrayLike | None = None,
    ax: Any = None,
) -> Any:
    """A design over its kriging variance at (m, d) points, in their first two columns. Any region shape works."""
    points = as_points(at, "at")
    dim, like = points.shape[1], first_named(at, design, existing)
    field = as_field(field, like)
    new = as_points(design, "design", dim=dim, empty=True, like=like)
    old = as_points([] if existing is None else existing, "existing", dim=dim, empty=True, like=like)
    variances, ax = field.variance(np.vstack([old, new]), points), _axes(ax)
    if pair := field.kernel.lonlat_columns:  # Keep a region that straddles the date line in one piece.
        points, old, new = (p[:, pair] for p in (points, old, new))
        turned = np.ptp(points[:, 0] % 360) < np.ptp((points[:, 0] + 180) % 360) - 1e-6
        west = 0 if turned else -180
        points, old, new = (np.column_stack([(p[:, 0] - west) % 360 + west, p[:, 1]]) for p in (points, old, new))
    if dim == 1:
        order = np.argsort(points[:, 0])
        ax.plot(points[order, 0], variances[order])
        ax.set_ylabel("kriging variance")
        old, new = (np.column_stack([p, np.zeros(len(p))]) for p in (old, new))
    else:
        if dropped := locations(field.kernel, as_points(at, "at")[:1]).shape[1] > 2 + bool(pair):
            points, labels = np.unique(points[:, :2], axis=0, return_inverse=True)
            np.maximum.at(largest := np.zeros(len(points)), labels.ravel(), variances)
            variances = largest
        _surface(ax, points, variances, "kriging variance" + ": the largest along the axes not shown" * dropped)
    if len(old):
        ax.scatter(*old.T[:2], s=14, c="white", edgecolors="black", linewidths=0.6, label="existing sites")
    if len(new):
        ax.scatter(
            *new.T[:2], s=60, c=_ACCENT, marker="^", edgecolors="white", linewidths=0.8, label="new sites", zorder=3
        )
    names = column_names(at) or []
    if pair:
        names = ["longitude", "latitude"]
        ax.set_aspect(1 / max(np.cos(np.radians(points[:, 1].mean())), 0.1))
    ax.set(**dict(zip(("xlabel", "ylabel"), names, strict=False)))
    _legend(ax)
    return ax


def measure(solution: Solution, points: ArrayLike, *, ax: Any = None) -> Any:
    """The weights on (N, d) candidates, over the sensitivity, which peaks on an optimal support."""
    x, ax, support = as_points(points, "points"), _axes(ax), solution.support
    weights = as_vector(solution.weights, "solution.weights", len(x))[support]
    if x.shape[1] == 1:
        ax.vlines(x[support, 0], 0, weights, color=_ACCENT)
        ax.plot(x[support, 0], weights, "o", color=_ACCENT)
        ax.set_ylabel("weight", color=_ACCENT)
        if solution.sensitivity is not None:
            twin, order = ax.twinx(), np.argsort(x[:, 0])
            twin.plot(x[order, 0], solution.sensitivity[order])
            twin.set_ylabel("sensitivity", color="C0")
        return ax
    if solution.sensitivity is not None:
        _surface(ax, x, solution.sensitivity, "sensitivity")
    areas = 160 * np.abs(weights) / np.abs(weights).max()
    ax.scatter(*x[support].T[:2], s=areas, c=_ACCENT, edgecolors="white", linewidths=0.5, label="weight, as area")
    _legend(ax)
    return ax


def extraction_path(extraction: Extraction, *, ax: Any = None) -> Any:
    """The criterion against the number of points left, with the size that the path suggests."""
    ax, finite = _axes(ax), np.isfinite(extraction.path)
    ax.plot(extraction.sizes[finite], extraction.path[finite], ".-")
    ax.axvline(extraction.suggested_n, color=_ACCENT, linestyle="--", label=f"suggested n = {extraction.suggested_n}")
    ax.set(xlabel="points left", ylabel="criterion")
    ax.legend()
    return ax


def pairs(
    design: Design | ArrayLike,
    *,
    background: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    ax: Any = None,
) -> Any:
    """Every pair of the (n, d) points' columns, over a sample of `background` points, as panels inside `ax`.

    `names` label the columns.
    """
    points = as_points(design, "design")
    count = points.shape[1] - 1
    if not 1 <= count < 12:
        raise InputError(f"design has {count + 1} column(s); a pairs plot takes 2 to 12.")
    behind = points[:0] if background is None else as_points(background, "background", dim=count + 1, like=design)
    names = names or column_names(design) or column_names(background) or [f"x{i + 1}" for i in range(count + 1)]
    ax = _axes(ax)
    ax.set_axis_off()
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        panel = ax.inset_axes([column / count, 1 - (row + 1) / count, 0.92 / count, 0.92 / count])
        panel.scatter(*behind[:: len(behind) // 3000 + 1, [column, row + 1]].T, s=2, c="0.8", linewidths=0)
        panel.scatter(points[:, column], points[:, row + 1], s=30 / count, c=_ACCENT, linewidths=0)
        panel.tick_params(labelbottom=row == count - 1, labelleft=column == 0, labelsize="x-small")
        panel.set(xlabel=names[column] if row == count - 1 else "", ylabel=names[row + 1] if column == 0 else "")
    return ax


def convergence(sequence: Design, *, label: str | None = None, ax: Any = None) -> Any:
    """The value of each prefix of a sequence from `herd`, on logarithmic axes."""
    if sequence.path is None:
        raise InputError("sequence has no path; pass the result of herd.")
    ax = _axes(ax)
    ax.plot(np.arange(1, len(sequence.path) + 1), sequence.path, label=label)
    ax.set(
        xscale="log",
        yscale="log" if sequence.path.min() > 0 else "linear",
        xlabel="points",
        ylabel=sequence.criterion,
    )
    if label is not None:
        ax.legend()
    return ax


def l_curve(fit: FredholmFit, *, ax: Any = None) -> Any:
    """The penalty against the misfit over the strengths searched, with the chosen strength marked."""
    ax, path = _axes(ax), fit.path
    nearest = np.argmin(np.abs(np.log(np.maximum(path["strength"], 1e-300)) - np.log(max(fit.strength, 1e-300))))
    ax.loglog(path["misfit"], path["penalty"])
    ax.plot(path["misfit"][nearest], path["penalty"][nearest], "o", color=_ACCENT)
    ax.set(xlabel="misfit", ylabel="penalty")
    return ax


def fredholm(fit: FredholmFit, grid: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """The fitted function on its (N,) grid, with the L-curve in a corner."""
    ax = _axes(ax)
    nodes = np.arange(len(fit.weights)) if grid is None else as_vector(grid, "grid", len(fit.weights))
    ax.plot(nodes, fit.weights, ".-", label=f"fit, strength {fit.strength:.3g}")
    ax.legend(loc="upper right")
    if len(fit.path["strength"]) > 1:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.75 * (high - low))
        corner = l_curve(fit, ax=ax.inset_axes([0.16, 0.7, 0.28, 0.27]))
        corner.tick_params(labelsize="x-small")
    return ax


def _experiment(design: Any) -> Experiment:
    if not isinstance(design, Experiment):
        raise InputError(f"design is {design!r}; give the result of optimal_design.")
    return design


def sensitivity(design: Experiment, *, factor: str | None = None, ax: Any = None) -> Any:
    """The optimal measure's sensitivity over the region, with the design's points. It reaches 1 on the support.

    Two numeric factors give a map. Otherwise, or if one `factor` is named, it is drawn against that or the first.
    """
    design, ax = _experiment(design), _axes(ax)
    if factor is not None and factor not in design.factors:
        raise InputError(f"factor is {factor!r}; choose one of {list(design.factors)}.")
    points, counts = np.unique(np.asarray(design.points), axis=0, return_counts=True)
    shares = counts / counts.sum() if design.weights is None else design.weights[np.lexsort(design.points.T[::-1])]  # type: ignore[union-attr]
    sample, label = np.vstack([design.sample[:: len(design.sample) // 20_000 + 1], points]), "sensitivity / its mean"
    heights, j = design.sensitivity(sample), 0 if factor is None else design.factors.index(factor)
    marks = {
        "s": 20 + 400 * shares,
        "c": _ACCENT,
        "edgecolors": "white",
        "zorder": 3,
        "label": "design (area by weight)",
    }
    if factor is None and len(design.factors) == 2 and not design.levels:
        _surface(ax, sample, heights, label)
        ax.scatter(*points.T, **marks, clip_on=False)
        ax.set(xlabel=design.factors[0], ylabel=design.factors[1])
    else:
        if len(design.factors) == 1 and not design.levels:
            ax.plot(sample[order := np.argsort(sample[:, 0]), 0], heights[order], label="sensitivity")
        else:
            ax.plot(sample[:, j], heights, ".", markersize=2, alpha=0.4, rasterized=True, label="runs of the region")
        if labels := design.levels.get(design.factors[j]):
            ax.set_xticks(range(len(labels)), list(map(str, labels)))
        ax.axhline(1, color="grey", linestyle=":")
        ax.scatter(points[:, j], heights[-len(points) :], **marks)
        ax.set(xlabel=design.factors[j], ylabel=label)
    _legend(ax)
    return ax


def design_space(*designs: Experiment, labels: Sequence[str] | None = None, ax: Any = None) -> Any:
    """For each design, the prediction variance against the fraction of the region in which it is no larger."""
    if not designs or (labels is not None and len(labels) != len(designs)):
        raise InputError("Give one or more results of optimal_design, and as many labels if any.")
    ax, fractions = _axes(ax), np.linspace(0, 1, 401)
    for i, design in enumerate(map(_experiment, designs)):
        size = f"{len(design)} runs" if design.weights is None else "measure, one run"
        label = f"{design.criterion}-optimal, {size}" if labels is None else labels[i]
        ax.plot(fractions, np.quantile(design.variance(design.sample), fractions), label=label)
    ax.set(xlabel="fraction of the design space", ylabel="variance of the predicted mean", xlim=(0, 1))
    ax.set_ylim(bottom=0)
    _legend(ax)
    return ax
