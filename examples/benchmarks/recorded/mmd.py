"""Herding, MMD designs and Bayesian quadrature."""

import numpy as np

import convexdesign as cd
from convexdesign import kernels

from . import attempt, gaussian_matrix, scattered
from .search import SITES, TwoInTheWest, moments

BOX = cd.Uniform([0, 0], [1, 1])
NORMAL = cd.Normal([0, 1], [1, 2])
KERNEL = kernels.Matern(1.5, 0.3, separable=True)
TABLE = scattered(150)
METHODS = (
    "herding",
    "decreasing",
    "line_search",
    "vertex_exchange",
    "greedy",
    "minimum_norm",
    "minimum_norm_simplex",
    "bayesian_quadrature",
)


def designed(kernel, target, n, effort=0.1, **options):
    return attempt(cd.mmd_design, kernel, target, n, effort=effort, n_jobs=1, **options)


def herding():
    for method in METHODS:
        yield method, cd.herd(KERNEL, BOX, 12, candidates=TABLE, method=method)
        yield f"{method}, continued", cd.herd(KERNEL, TABLE, 8, existing=BOX.sample(3).points, method=method)
        yield f"{method}, distance", attempt(cd.herd, kernels.EnergyDistance(), TABLE, 8, method=method, repeats=True)
        yield f"{method}, low rank", attempt(cd.herd, kernels.Gaussian(5), SITES, 25, method=method)
    yield "normal", cd.herd(kernels.Gaussian(), NORMAL, 6)
    yield "default kernel", cd.herd(None, BOX, 6)
    yield "stacked table", cd.herd(None, np.vstack([SITES, SITES]), 6)
    yield "singular", cd.herd(kernels.Riesz(), cd.Uniform(0, 1), 6)
    yield "Leja", cd.herd(kernels.Logarithmic(), None, 6, candidates=np.linspace(-1, 1, 101))


def rows():
    yield "annealed", designed(None, TABLE, 10, effort=0.3)
    yield "weighted", designed(KERNEL, cd.Measure(TABLE, TABLE[:, 0]), 8, weights="optimal", existing=TABLE[:2])
    yield "equal rows", designed(None, np.round(2 * TABLE), 12)
    rules = {"allowed": TABLE[:, 0] > 0.2, "min_distance": 0.15, "cost": 1 + TABLE[:, 1], "budget": 11}
    ruled = designed(KERNEL, BOX, 8, candidates=TABLE, **rules)
    yield "rules", ruled
    yield "start", designed(KERNEL, BOX, 10, candidates=TABLE, start=ruled)
    yield "user's rule", designed(KERNEL, SITES, 5, rules=TwoInTheWest(SITES))


def refined():
    yield "box", designed(KERNEL, BOX, 8)
    yield "optimal weights", designed(kernels.Gaussian(), NORMAL, 6, weights="optimal")
    yield "support points", designed(kernels.EnergyDistance(), TABLE, 6, refine=True)
    yield "spaced", designed(KERNEL, BOX, 6, min_distance=0.4, start=[[0.1, 0.1]])


def without_a_target():
    yield "Fekete", designed(kernels.Logarithmic(), None, 5, candidates=cd.Uniform(-1, 1))
    projection = kernels.Riesz(power=2, offset=1e-9, separable=True)
    yield "maximum projection", designed(projection, None, 6, candidates=TABLE, existing=[[0.5, 0.5]])


def latin():
    yield "refined", designed(None, cd.Uniform([0, 0, 0], [1, 2, 3]), 10, latin=True)
    yield "centres", designed(KERNEL, BOX, 60, latin=True, refine=False, weights="optimal", effort=0.05)


def large_tables():
    yield "compressed", designed(kernels.Gaussian(0.5), gaussian_matrix(132_000, 2), 8, effort=0.02)
    yield "herded", cd.herd(kernels.Gaussian(0.5), gaussian_matrix(132_000, 2), 5, n_jobs=2)
    yield "cell by cell", designed(None, gaussian_matrix(29_000, 2), 14_000)


def quadrature():
    nodes = SITES[:10]
    values = np.exp(nodes.sum(axis=1))
    for trend in (None, "constant", "linear"):
        field = cd.RandomField(KERNEL, trend=trend, noise=0.01)
        yield f"box, trend {trend}", cd.bayesian_quadrature(field, BOX, nodes, values)
        yield f"points, trend {trend}", cd.bayesian_quadrature(field, TABLE, nodes, values, functions=moments)
    yield "normal", cd.bayesian_quadrature(cd.RandomField(kernels.Gaussian(), trend="quadratic"), NORMAL, nodes)
    yield "sampled", cd.bayesian_quadrature(cd.RandomField(kernels.Gaussian(0.3) * KERNEL), NORMAL, nodes, values)


def refusals():
    yield "singular", designed(kernels.Riesz(), cd.Uniform(0, 1), 4)
    yield "too many", designed(KERNEL, SITES, 50)
    yield "latin on a table", designed(KERNEL, SITES, 5, latin=True)
    yield "method", attempt(cd.herd, KERNEL, BOX, 4, method="best")
