"""Kernels, their algebra, adapters and potentials, and the measures that they are integrated against."""

import math

import numpy as np
import pandas as pd

import convexdesign as cd
from convexdesign import kernels

from . import attempt, gaussian_matrix, scattered

BOX = cd.Uniform([0, -1], [1, 2])
NORMAL = cd.Normal([0.5, 0.2], [[0.3, 0.1], [0.1, 0.2]])
WEIGHTED = cd.Measure(scattered(30, seed=2), np.linspace(1, 2, 30))


class Cauchy(kernels.Radial):
    def profile(self, r):
        return 1 / (1 + r**2)


class Linear(kernels.Kernel):
    def matrix(self, x, y):
        return 1 + x @ y.T


def shapes(**options):
    """One kernel of each built-in shape that has a separable form, and a user's."""
    named = {f"Matern {nu}": kernels.Matern(nu, 0.4, **options) for nu in (0.5, 0.8, 1.5, 2.5, 3.5, 12.3)}
    for kind in (kernels.Exponential, kernels.Gaussian, kernels.Spherical, kernels.InverseMultiquadric, Cauchy):
        named[kind.__name__] = kind(0.6, variance=1.3, **options)
    named["Triangular"] = kernels.Triangular(0.7, **options)
    named["Logarithmic"] = kernels.Logarithmic(**options)
    named["Riesz"] = kernels.Riesz(power=0.4, **options)
    named["offset Riesz"] = kernels.Riesz(power=2, offset=0.01, **options)
    named["DistanceInduced"] = kernels.DistanceInduced(power=1.2, **options)
    return named


def members(kernel, dim=2):
    x = scattered(7, dim)
    y = scattered(5, dim, seed=1)
    doubled = {name: 2 * value for name, value in kernel.parameters.items() if "scale" in name or "variance" in name}
    return {
        "kernel": kernel,
        "square": attempt(kernel, x),
        "matrix": attempt(kernel.matrix, x, y),
        "diagonal": attempt(kernel.diagonal, x),
        "gradient": attempt(kernel.gradient, x, y, gaussian_matrix(7, 5)),
        "parameters": kernel.parameters,
        "doubled": attempt(lambda: kernel.with_parameters(doubled)(x, y)),
        "flags": [kernel.conditional, kernel.singular, kernel.lonlat_columns],
        "axis_factors": attempt(kernel.axis_factors, dim),
        "site_coordinates": kernel.site_coordinates(x),
        "split_low_rank": attempt(kernel.split_low_rank, x),
        "check": attempt(kernels.check, kernel, x),
    }


def integrals(kernel, measure, energy=True):
    potential = kernels.Potential(kernel, measure, n_jobs=1)
    x = 1.4 * scattered(6, measure.dim) - 0.2
    found = {"exact": potential.exact, "values": potential(x), "gradient": attempt(potential.gradient, x)}
    if energy or potential.exact:
        found["energy"] = attempt(lambda: potential.energy)
    return found


def combinations():
    matern = kernels.Matern(2.5, 0.3, separable=True)
    return {
        "sum": matern + kernels.Nugget(0.1) + kernels.Constant(2),
        "multiple": 3 * kernels.Gaussian([0.4, 0.7]),
        "product": matern * kernels.Gaussian(0.8),
        "columns": kernels.Exponential(0.5).on([1]),
        "projections": math.prod((1 + kernels.Matern(1.5, 0.3)).on([axis]) for axis in range(2)),
    }


def built_in_shapes():
    for separable in (False, True):
        for name, kernel in shapes(separable=separable).items():
            yield f"{name}, separable={separable}", members(kernel)
    yield "energy distance", members(kernels.EnergyDistance(0.5, power=1.5))
    yield "rotated", members(kernels.Matern(1.5, [0.5, 0.2], rotation=30))
    yield "five axes", members(kernels.Gaussian(np.linspace(0.5, 1, 5)), dim=5)
    yield "rotated in space", attempt(lambda: members(kernels.Gaussian([1, 2, 3], rotation=np.eye(3)[::-1]), dim=3))
    yield "triangular on a line", members(kernels.Triangular(0.7), dim=1)
    yield "many points", kernels.Matern(0.8, 0.3)(scattered(400))[::40, ::40]
    for name, kernel in shapes().items():
        if isinstance(kernel, kernels.Radial):
            r = np.array([0.01, 0.5, 2.0])
            yield f"profile of {name}", [kernel.profile(r), kernel.profile_slope(r), kernel.profile_moment(1, r)]


def algebra():
    for name, kernel in combinations().items():
        yield name, members(kernel)
    yield "sphere", members((kernels.Matern(1.5, 80) + kernels.Nugget(0.1)).on_sphere())
    yield "sphere on columns", members(kernels.Exponential(50).on_sphere(radius=3000).on([2, 0]), dim=3)
    yield "user's matrix", members(Linear())
    yield "function", members(kernels.Function(lambda x, y: np.exp(x @ y.T)))
    yield "reduced", members(kernels.Reduced(kernels.Gaussian(0.4), BOX))
    yield "reduced by a trend", members(kernels.Reduced(kernels.Exponential(), WEIGHTED, trend=lambda x: 1 + x))
    for name, target in {"box": BOX, "normal": NORMAL, "table": WEIGHTED}.items():
        yield f"space filling, {name}", members(kernels.space_filling(target, 20))


def adapters():
    import gstools
    from sklearn import gaussian_process

    theirs = gaussian_process.kernels
    fitted = gaussian_process.GaussianProcessRegressor(theirs.RBF(0.3), alpha=0.1, normalize_y=True, optimizer=None)
    foreign = {
        "scikit-learn sum": 2 * theirs.Matern([0.3, 0.5], nu=2.5) + theirs.WhiteKernel(0.1),
        "scikit-learn other": theirs.RationalQuadratic() * theirs.DotProduct(),
        "regressor": fitted.fit(scattered(8), np.arange(8.0)),
        "GSTools": gstools.Exponential(dim=2, var=2, len_scale=[0.4, 0.2], angles=0.5, nugget=0.1),
        "GSTools in degrees": gstools.Gaussian(latlon=True, len_scale=60, geo_scale=gstools.KM_SCALE),
    }
    for name, kernel in foreign.items():
        yield name, members(kernels.as_kernel(kernel))
    field = cd.RandomField(foreign["scikit-learn sum"])
    yield "replicates under white noise", field.variance(scattered(4)[[0, 0, 1, 2]], scattered(5))


def potentials():
    for name, kernel in shapes().items():
        yield f"{name} on a line", attempt(integrals, kernel, cd.Uniform(0, 1), energy=False)
    for name, kernel in (shapes(separable=True) | combinations()).items():
        yield f"{name} on a box", attempt(integrals, kernel, BOX, energy=False)
    for name, kernel in combinations().items():
        yield f"{name} on points", integrals(kernel, WEIGHTED)
    yield "energy distance", integrals(kernels.EnergyDistance(), cd.Uniform(0, 2))
    yield "long length", integrals(kernels.Matern(2.5, 1e4), cd.Uniform(0, 1))
    yield "normal", integrals(2 * kernels.Gaussian([0.4, 0.7]) + kernels.Constant(), NORMAL)
    yield "sampled normal", integrals(kernels.Exponential(), NORMAL, energy=False)
    yield "several blocks", integrals(kernels.Gaussian(0.2), cd.Measure(scattered(3000)))
    reduced = kernels.Reduced(kernels.Gaussian(0.2), BOX)
    yield "a term of low rank", kernels.Potential(reduced, cd.Measure(scattered(6000)), n_jobs=2).energy


def measures():
    yield "box", [BOX, BOX.dim, BOX.sample(10, rng=3)]
    yield "normal", [NORMAL, NORMAL.dim, NORMAL.sample(10), cd.Normal([0, 1], [1, 4]).sample(4)]
    yield "grids", [cd.grid(4), cd.grid(3, dim=2), cd.grid([2, 3], box=BOX)]
    yield "normalized", WEIGHTED.normalized()
    yield "data frame", cd.Measure(pd.DataFrame(scattered(4), columns=["a", "b"]))


def refusals():
    yield "negative length", attempt(kernels.Gaussian, -1)
    yield "lengths and axes", attempt(kernels.Gaussian([1, 2, 3]), scattered(3))
    yield "not a number", attempt(kernels.Gaussian(), [[np.nan, 1]])
    yield "not a kernel", attempt(kernels.as_kernel, "matern")
    yield "indefinite", attempt(kernels.check, kernels.Function(lambda x, y: -x @ y.T), scattered(5))
    yield "latitude", attempt(kernels.Gaussian().on_sphere(), [[0, 120]])
    yield "unknown parameter", attempt(kernels.Gaussian().with_parameters, {"range": 1})
    yield "empty box", attempt(cd.Uniform, 1, 0)
    yield "covariance", attempt(cd.Normal, [0, 0], [[1, 2], [2, 1]])
    yield "weights", attempt(cd.Measure, scattered(3), [1, 2])
