"""Random fields, their spectra and fits, and each plan and bound of `kriging_design`."""

import numpy as np
import pandas as pd

import convexdesign as cd
from convexdesign import exact, kernels

from . import attempt, gaussian_matrix, scattered
from .search import SITES, TwoInTheWest, farthest, moments

CELLS = cd.grid(8, dim=2)
STATIONS = scattered(25, seed=1)
VALUES = np.sin(5 * STATIONS[:, 0]) + STATIONS[:, 1] + 0.1 * gaussian_matrix(25)
SQUARE = cd.Uniform([0, 0], [1, 1])
SMOOTH = cd.RandomField(kernels.Matern(1.5, 0.3), trend="constant")
ROUGH = cd.RandomField(kernels.Exponential(0.3) + kernels.Nugget(0.1), trend="constant")
CRITERIA = ("imse", "gv", "max_variance")
FIELDS = {
    "known mean": cd.RandomField(kernels.Exponential(0.4)),
    "nugget": ROUGH,
    "noise": cd.RandomField(kernels.Gaussian(0.3), trend="linear", noise=lambda x: 0.01 + 0.1 * x[:, 0]),
    "prior": cd.RandomField(kernels.Matern(2.5, 0.3), trend="quadratic", trend_covariance=2.0, noise=0.01),
    "intrinsic": cd.RandomField(kernels.EnergyDistance(), trend="constant"),
    "sphere": cd.RandomField(kernels.Spherical(90).on_sphere(), trend=moments),
}


def designed(field, candidates, n=None, effort=0.1, **options):
    return attempt(cd.kriging_design, field, candidates, n, effort=effort, n_jobs=1, **options)


def spectrum_of(field, target, **options):
    spectrum = field.spectrum(target, **options)
    numbers = [spectrum.eigenvalues, spectrum.total, spectrum.rank, spectrum.ratio, spectrum.residual, spectrum.exact]
    return [*numbers, spectrum(STATIONS[:4])]


def predictions():
    at = scattered(6, seed=2)
    for name, field in FIELDS.items():
        yield f"{name}: field", field
        yield f"{name}: predict", field.predict(STATIONS, VALUES, at)
        yield f"{name}: variance", field.variance(STATIONS, at)
        yield f"{name}: covariance", field.covariance(STATIONS, at)
        yield f"{name}: weights", field.weights(STATIONS, at)
        yield f"{name}: update", field.update(STATIONS[:20], STATIONS[20:], at)
        yield f"{name}: given", field.given(STATIONS[:20]).variance(STATIONS[20:], at)
        yield f"{name}: imse", field.imse(STATIONS, CELLS)
        yield f"{name}: truncated imse", attempt(field.imse, STATIONS, CELLS, rank=10)
        yield f"{name}: information", attempt(field.information, STATIONS)
    yield "information on noise", FIELDS["prior"].information(STATIONS, parameters=["variance", "noise"])
    yield "low rank", cd.RandomField(kernels.Gaussian(30)).predict(STATIONS, VALUES, at)
    yield "repeated site", SMOOTH.predict(STATIONS[[0, 0, 1]], VALUES[[0, 0, 1]], at)
    frame = pd.DataFrame(STATIONS, columns=["x", "y"])
    yield "columns by name", SMOOTH.variance(frame[["y", "x"]][:9], frame[9:])


def spectra():
    separable = cd.RandomField(kernels.Matern(1.5, 0.3, separable=True))
    yield "tensor grid", spectrum_of(separable, CELLS, ratio=0.9)
    yield "positions", spectrum_of(separable, SITES, rank=[0, 2, 5])
    yield "pivoted Cholesky", spectrum_of(cd.RandomField(kernels.Gaussian(0.3)), scattered(5200), rank=6)
    yield (
        "large grid with a trend",
        spectrum_of(cd.RandomField(separable.kernel, trend="constant"), cd.grid(36, dim=2), rank=5),
    )
    for method, prior in {"reduced": None, "augmented": 2.0, "direct": None}.items():
        yield method, spectrum_of(SMOOTH, SITES, rank=6, method=method, trend_covariance=prior)
        for errors in ("heteroscedastic", "homoscedastic"):
            options = {"method": method, "trend_covariance": prior, "errors": errors}
            model = SMOOTH.linearize(SITES, rank=6, candidates=STATIONS, **options)
            yield f"{method}, {errors}", [model.regressors, model.noise, model.prior_precision]


def fits():
    yield "reml", ROUGH.fit(STATIONS, VALUES, starts=2)
    noisy = cd.RandomField(kernels.Matern(2.5, [0.3, 0.3]), trend="linear", noise=0.1)
    yield "ml", noisy.fit(STATIONS, VALUES, method="ml", starts=2)
    yield "fixed", FIELDS["prior"].fit(STATIONS, VALUES, fixed=["variance"], starts=1)
    yield "intrinsic", attempt(FIELDS["intrinsic"].fit, STATIONS, VALUES, starts=1)
    yield "sphere", FIELDS["sphere"].fit(STATIONS, VALUES, starts=2)
    yield "no correlation", SMOOTH.fit(STATIONS, gaussian_matrix(25, seed=4), starts=2)
    yield "no noise", cd.RandomField(kernels.Gaussian()).fit(STATIONS, STATIONS[:, 0] ** 2, starts=2)
    yield "constant data", attempt(SMOOTH.fit, STATIONS, np.ones(25))


def tables_of_swaps():
    for criterion in CRITERIA:
        yield f"{criterion}, enumerated", designed(SMOOTH, SITES[:12], 3, criterion=criterion)
        for name, field in FIELDS.items():
            yield f"{criterion}, {name}", designed(field, SITES, 7, criterion=criterion)
    yield "full effort", designed(SMOOTH, CELLS, 6, effort=1)
    yield "sharpened", designed(SMOOTH, SITES, 6, criterion="max_variance", effort=0.7)
    yield "singular target", designed(cd.RandomField(kernels.Gaussian(1.0)), CELLS, 5, criterion="gv")
    yield "integrals", designed(SMOOTH, SITES, 6, criterion=exact.Integrals(SMOOTH, SITES, functions=moments))


def field_rules():
    rules = {"allowed": SITES[:, 0] > 0.1, "min_distance": 0.15, "cost": 1 + SITES[:, 1], "budget": 7}
    sites = {"existing": STATIONS[:3], "target": CELLS, "noise": 0.1 * SITES[:, 0]}
    for criterion in CRITERIA:
        yield criterion, designed(ROUGH, SITES, 5, criterion=criterion, **rules, **sites)
    yield "user's rule", designed(SMOOTH, SITES, 5, rules=TwoInTheWest(SITES))
    yield "refined", designed(SMOOTH, SITES, 5, refine=True, min_distance=0.4)


def values_only():
    yield "function", designed(SMOOTH, SITES, 4, criterion=farthest, min_distance=0.2)
    yield "compound", designed(SMOOTH, SITES, 4, criterion=exact.Compound(SMOOTH, SITES), effort=0.01)


def dense_designs():
    yield "raced", designed(ROUGH, scattered(300), 152, criterion="gv", effort=0.5)
    yield "imse", designed(SMOOTH, scattered(420), 152, effort=0.02)
    yield "evened out again", designed(SMOOTH, scattered(1250), 152, effort=1, target=cd.grid(20, dim=2))
    yield "max_variance", designed(SMOOTH, scattered(260), 152, criterion="max_variance", effort=0.01)


def stages():
    yield "imse", designed(SMOOTH, scattered(4200), 5, target=CELLS, effort=0.02)
    yield "max_variance", designed(SMOOTH, scattered(4200), 4, target=CELLS, criterion="max_variance", effort=0.02)
    yield "large target", designed(SMOOTH, scattered(4100), 3, criterion="max_variance", effort=0.01)
    yield "gv", designed(ROUGH, scattered(5100), 5, criterion="gv", effort=0.02)


def boxes():
    gaussian = cd.RandomField(kernels.Gaussian(0.5), noise=1e-6)
    separable = cd.RandomField(kernels.Matern(1.5, 0.3, separable=True), trend="linear")
    yield "Gaussian", designed(gaussian, SQUARE, 5, effort=0.2)
    yield "separable", designed(separable, SQUARE, 5, existing=[[0.5, 0.5]])
    yield "sampled", designed(SMOOTH, SQUARE, 4, effort=0.01)
    yield "another criterion", designed(gaussian, cd.Uniform(0, 1), 3, criterion="gv", effort=0.01)
    yield "imse", [field.imse(STATIONS, SQUARE) for field in (gaussian, separable, SMOOTH)]


def proofs():
    for criterion in ("imse", "gv"):
        yield criterion, designed(ROUGH, SITES[:20], 5, criterion=criterion, gap=0.02)
    yield "max_variance", designed(ROUGH, SITES[:15], 7, criterion="max_variance", gap=0.6)
    rules = {"min_distance": 0.25, "cost": 1 + SITES[:22, 0], "budget": 7}
    yield "rules", designed(ROUGH, SITES[:22], 5, target=CELLS, gap=1e-6, **rules)
    yield "large root", designed(ROUGH, scattered(950), 6, effort=0.02)


def fewest_sites():
    import shapely

    yield "reached", designed(SMOOTH, SITES, target_error=0.4)
    yield "already reached", designed(SMOOTH, SITES, target_error=0.9, existing=STATIONS)
    yield "out of reach", designed(ROUGH, SITES, target_error=0.1, target=CELLS)
    yield "no room", designed(SMOOTH, SITES, target_error=0.1, min_distance=0.4)
    yield "polygon", designed(ROUGH, SITES, target_error=0.85, target=shapely.Point(0.5, 0.5).buffer(0.5))


def many_stations():
    stations = scattered(410, seed=3)
    values = np.sin(5 * stations[:, 0]) + 0.2 * gaussian_matrix(410)
    yield "screened starts", ROUGH.fit(stations, values, starts=2)
    yield "design", designed(ROUGH, SITES, 5, existing=scattered(700, seed=3))
    yield "spectrum by ratio", spectrum_of(cd.RandomField(kernels.Gaussian(0.4)), scattered(5200), ratio=0.99)


def near_rounding():
    very_smooth = cd.RandomField(kernels.Gaussian(1.5), trend="constant")
    yield "imse", designed(very_smooth, scattered(300), 22, effort=0.02)
    yield "integrals", designed(very_smooth, SITES, 20, criterion=exact.Integrals(very_smooth, SITES), effort=0.02)
    yield "information", attempt(cd.RandomField(kernels.Spherical(0.5)).information, np.linspace(0, 1, 5))


def refusals():
    yield "too many", designed(SMOOTH, SITES, 50)
    yield "trend", designed(FIELDS["noise"], SITES, 2)
    yield "spacing", designed(SMOOTH, SITES, 5, min_distance=2)
    yield "gap and refine", designed(SMOOTH, SITES, 5, gap=0.1, refine=True)
    yield "criterion", designed(SMOOTH, SITES, 5, criterion="entropy")
    yield "two values at a site", attempt(SMOOTH.predict, SITES[[0, 0, 1]], [1, 2, 3], SITES)
