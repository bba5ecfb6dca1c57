"""The picture of a network: the variance before and after, the variogram, and the error against the number of sites."""

from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from .. import plot
from .._support.checks import Array
from ..errors import InputError
from ..kernels import locations
from ..space import Measure
from ._model import Model

_BINS = 12
_NUMBERED = 100  # More site numbers would hide the map.


def draw(
    figure: Any, model: Model, new: Array, target: Measure, existing: Array, before: bool, curve: Array | None
) -> None:
    """`curve` holds the mean variance with 0, 1, 2, ... new sites."""
    files, args = model.files, model.args
    if len(files.names) == 1 and target.dim > 1:
        raise InputError("--plot cannot draw one coordinate with covariates or a noise column; the sites were written.")
    extras = [_variogram] * bool(model.fits) + [_curve] * (curve is not None)
    figure.set_size_inches(12 if before or len(extras) > 1 else 7.5, 10 if extras else 6.5)
    top, *bottom = figure.subfigures(2, height_ratios=[2, 1]) if extras else [figure]
    cells, maps = (
        target.points[target.weights > 0],
        np.atleast_1d(top.subplots(1, 1 + before, sharex=True, sharey=True)),
    )
    unit = "°" if files.lonlat else files.unit
    for ax, sites, title in zip(maps[::-1], (new, new[:0]), ("after", "before"), strict=False):
        plot.variance_map(model.field, sites, cells, existing=existing, ax=ax)
        for ring in files.outline():
            ax.plot(*ring.T, color="black", linewidth=0.8)
        marks = ax.collections[-1].get_offsets() if 0 < len(sites) <= _NUMBERED and len(files.names) > 1 else ()
        for number, place in enumerate(marks, start=1):
            box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0, "alpha": 0.8}
            ax.annotate(str(number), place, (5, 4), textcoords="offset points", size=7, bbox=box)
        ax.set(
            **{
                label: name + f" ({unit})" * bool(unit)
                for label, name in zip(("xlabel", "ylabel"), files.names, strict=False)
            }
        )
        error = np.sqrt(target.weights @ model.field.variance(np.vstack([existing, sites]), target))
        ax.set_title(f"{title}: {len(existing) + len(sites)} sites, error {error:.3g}", pad=26)
    if before and len(files.names) > 1:
        old, now = (ax.collections[0] for ax in maps)
        limits = min(old.get_clim()[0], now.get_clim()[0]), max(old.get_clim()[1], now.get_clim()[1])
        old.colorbar.remove()
        old.set_clim(limits)
        now.set_clim(limits)
    what = "" if args.fit is None else f" of log({args.fit})" if args.log else f" of {args.fit}, in its unit squared"
    top.suptitle(f"Kriging variance{what}; the error is the root of its mean")
    for ax, panel in zip(np.atleast_1d(bottom[0].subplots(1, len(extras))) if extras else (), extras, strict=True):
        panel(ax, model, curve)


def _variogram(ax: Any, model: Model, _: Any) -> None:
    """With several lengths, each fit is averaged over the same pairs of sites as the data."""
    sites, residuals = (one[:: len(model.sites) // 1500 + 1] for one in (model.sites, model.residuals))
    distances = pdist(locations(model.field.kernel, sites))
    near = distances <= 0.6 * distances.max()
    bins = (
        (distances[near] / distances[near].max() * (_BINS - 1e-9)).astype(int)
        if distances[near].any()
        else np.zeros(near.sum(), int)
    )
    counts = np.bincount(bins)

    def means(values: Array) -> Array:
        return np.bincount(bins, values[near])[counts > 0] / counts[counts > 0]

    sizes = 10 + 70 * counts[counts > 0] / counts.max(initial=1)
    ax.scatter(
        means(distances),
        means(pdist(residuals[:, None], "sqeuclidean") / 2),
        sizes,
        "black",
        label="data (area by pairs)",
        zorder=3,
    )
    first, second = np.triu_indices(len(sites), 1)
    for fit in model.fits:
        matrix, noise = (
            fit.field.kernel(sites),
            np.mean(np.asarray(fit.field.noise(sites)) if callable(fit.field.noise) else fit.field.noise),
        )
        values = (matrix.diagonal()[first] + matrix.diagonal()[second]) / 2 - matrix[first, second] + noise
        own = fit is model.fits[0]
        ax.plot(
            means(distances),
            means(values),
            "-" if own else "--",
            linewidth=2.2 if own else 1.1,
            label=fit.name + " (used)" * own,
        )
    ax.set(
        xlabel="distance" + f" ({model.files.unit})" * bool(model.files.unit), ylabel="semivariance", title="Variogram"
    )
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, fontsize=8)


def _curve(ax: Any, model: Model, curve: Any) -> None:
    ax.plot(np.sqrt(np.where(np.isfinite(curve), curve, np.nan)), ".-", label="best found")
    ax.axhline(model.args.target_error, color="grey", linestyle=":", label="target")
    ax.set(xlabel="new sites", ylabel="error", title="Error against the number of new sites")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False, fontsize=8)
