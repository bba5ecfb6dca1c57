"""The scores of a design, and the data that each figure draws."""

import numpy as np
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure

import convexdesign as cd
from convexdesign import kernels, metrics, plot

from . import attempt, polynomial, scattered
from .fredholm import NODES, fitted

SQUARE = cd.Uniform([0, 0], [1, 1])
POINTS = scattered(12)
FIELD = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant")


def unmasked(values):
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def collection_data(collection):
    data = {"label": collection.get_label(), "offsets": unmasked(collection.get_offsets())}
    if collection.get_array() is not None:
        data["colours"] = unmasked(collection.get_array())
        data["colour limits"] = collection.get_clim()
    if isinstance(collection, QuadMesh):
        data["corners"] = unmasked(collection.get_coordinates())
    if isinstance(collection, LineCollection):
        data["segments"] = collection.get_segments()
    if hasattr(collection, "get_sizes"):
        data["sizes"] = collection.get_sizes()
    return data


def axes_data(axes):
    legend = axes.get_legend()
    return {
        "labels": [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()],
        "scales": [axes.get_xscale(), axes.get_yscale(), axes.get_aspect()],
        "limits": np.array([axes.get_xlim(), axes.get_ylim()]),
        "lines": [[line.get_label(), unmasked(line.get_xydata())] for line in axes.lines],
        "collections": [collection_data(collection) for collection in axes.collections],
        "texts": [text.get_text() for text in axes.texts],
        "legend": None if legend is None else [text.get_text() for text in legend.get_texts()],
        "insets": [axes_data(inset) for inset in axes.child_axes],
    }


def figure_data(figure):
    return [axes_data(axes) for axes in figure.axes]


def drawn(function, *arguments, **options):
    axes = Figure().subplots()
    function(*arguments, ax=axes, **options)
    return figure_data(axes.figure)


def scores():
    for dim in (1, 2, 3, 6, 12, 18):
        points = scattered(15, dim)
        yield f"covering {dim}", metrics.covering_radius(points, cd.Uniform([0] * dim, [1] * dim), samples=512)
        yield f"packing {dim}", metrics.packing_radius(points)
    cube = cd.Uniform([0] * 3, [1] * 3)
    yield "covering of projections", metrics.covering_radius(scattered(9, 3), cube, projection=2)
    yield "packing of projections", metrics.packing_radius(scattered(9, 3), projection=1)
    yield "covering of points", metrics.covering_radius(POINTS, scattered(90, seed=1))
    for kernel in (kernels.Gaussian(0.2), kernels.Matern(1.5, 0.2, separable=True)):
        yield f"bound, {kernel}", metrics.covering_bound(kernel, SQUARE, cd.grid(12, dim=2).points)
        yield f"MMD, {kernel}", metrics.squared_mmd(kernel, SQUARE, POINTS, weights=np.linspace(-0.1, 0.3, 12))
    yield "MMD to a table", metrics.squared_mmd(kernels.EnergyDistance(), scattered(90), cd.Measure(POINTS))
    yield "one point", attempt(metrics.packing_radius, POINTS[:1])


def maps():
    regions = {"cells": cd.grid(9, dim=2).points, "triangles": scattered(220), "dots": scattered(40)}
    for name, at in regions.items():
        yield name, drawn(plot.variance_map, FIELD, POINTS[:4], at, existing=POINTS[4:6])
    for dim in (1, 3):
        yield f"{dim} axes", drawn(plot.variance_map, FIELD, scattered(3, dim), cd.grid(4, dim=dim).points)
    sphere = cd.RandomField(kernels.Exponential(50).on_sphere())
    corner = np.array([179.5, 40])
    yield "date line", drawn(plot.variance_map, sphere, POINTS + corner, regions["cells"] + corner)
    yield "pairs", drawn(plot.pairs, scattered(6, 3), background=scattered(20, 3), names=["a", "b", "c"])


def solutions():
    parabola = cd.DesignProblem(cd.DOptimality(polynomial(11, 2))).solve()
    yield "measure on a line", drawn(plot.measure, parabola, np.linspace(-1, 1, 11))
    criterion = cd.AOptimality(FIELD.linearize(POINTS, rank=4), n=4)
    solution = cd.DesignProblem(criterion).solve()
    yield "measure", drawn(plot.measure, solution, POINTS)
    yield "extraction", drawn(plot.extraction_path, cd.extract(criterion, solution))
    yield "convergence", drawn(plot.convergence, cd.herd(None, POINTS, 6), label="herding")
    yield "fit", drawn(plot.fredholm, fitted(), NODES)
    yield "L-curve", drawn(plot.l_curve, fitted(strength="lcurve"))


def experiments():
    surface = cd.optimal_design("quadratic", cd.grid(5, dim=2).points)
    sheet = cd.optimal_design("linear", {"kind": ["a", "b"], "dose": [1, 2, 4]}, 5, effort=0.05)
    yield "map", drawn(plot.sensitivity, surface)
    yield "curve", drawn(plot.sensitivity, cd.optimal_design("quadratic", np.linspace(0, 1, 9)))
    yield "levels", drawn(plot.sensitivity, sheet, factor="kind")
    yield "design space", drawn(plot.design_space, surface, sheet)
    yield "not an experiment", attempt(drawn, plot.sensitivity, POINTS)
