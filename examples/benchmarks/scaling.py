"""Benchmarks of big tables, many sites, boxes and fits."""

import subprocess
import sys
import warnings
from functools import partial

import declared
import numpy as np
from measuring import growth, isolated, timed
from numpy.random import default_rng
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import convexdesign as cd
from convexdesign import kernels


def _table(size):
    return partial(cd.mmd_design, kernels.Gaussian(2), default_rng(0).normal(size=(size, 4)), 512)


def compress():
    """512 of 262,144 rows against Compress++ with g=2; the squared MMD is to the normal law."""
    from goodpoints.compress import compresspp_kt

    table = default_rng(0).normal(size=(262_144, 4))
    law = cd.Normal(np.zeros(4))
    design, ours = timed(_table(len(table)))
    rows, theirs = timed(partial(compresspp_kt, table, b"gaussian", k_params=np.array([8.0]), g=2, seed=0))
    our_value = cd.metrics.squared_mmd(kernels.Gaussian(2), law, table[design.indices])
    their_value = cd.metrics.squared_mmd(kernels.Gaussian(2), law, table[rows])
    yield f"{our_value:.3g} in {ours:.1f} s, peer {their_value:.3g} in {theirs:.1f} s"


def ten_million():
    """The same from ten million rows."""
    yield growth(_table, 10_000_000)


def twinning():
    """A fifth of 100,000 rows. The energy distance is given as ours less the peer's, and as our own estimate."""
    from twinning import twin

    table = default_rng(0).normal(size=(100_000, 4))
    design, ours = timed(partial(cd.mmd_design, kernels.EnergyDistance(), table, 20_000))
    rows, theirs = timed(partial(twin, table, 5))

    def energy(points):
        """The energy distance to the table, less the table's own term. It goes in blocks, to save memory."""
        total = 0
        for block in np.split(points, 100):
            total += 2 * cdist(block, table).mean() - cdist(block, points).mean()
        return total / 100

    lead = energy(design.points) - energy(table[rows])
    yield f"{ours:.1f} s, peer {theirs:.1f} s; {lead:+.2g}, {design.value:.2g}"


def many_sites():
    """Hundreds of new sites, or thousands of existing ones."""
    candidates = default_rng(0).random((4000, 2))
    kernel = kernels.Matern(1.5, 0.1)
    for effort in (1, 0.2):
        design, seconds = timed(partial(cd.kriging_design, cd.RandomField(kernel), candidates, 400, effort=effort))
        yield f"400 of 4,000 at effort {effort}: {design.value:.6f} in {seconds:.1f} s"

    noisy_field = cd.RandomField(kernel, noise=0.01)
    existing = default_rng(1).random((3000, 2))
    _, seconds = timed(partial(cd.kriging_design, noisy_field, candidates, 20, existing=existing))
    yield f"20 beside 3,000: {seconds:.1f} s"


def _thousand():
    field = cd.RandomField(kernels.Matern(1.5, 0.1))
    return partial(cd.kriging_design, field, default_rng(0).random((100_000, 2)), 1000)


def thousand_sites():
    """1,000 of 100,000 candidates."""
    design, seconds, memory = isolated(_thousand)
    yield f"{design.value:.6f} in {seconds:.0f} s, {memory:.2f} GB"


def boxes():
    """Computer experiments with a Gaussian kernel."""
    for n, dim, length in [(50, 5, 0.5), (100, 10, 1)]:
        field = cd.RandomField(kernels.Gaussian(length), noise=1e-6)
        design, seconds = timed(partial(cd.kriging_design, field, cd.Uniform([0] * dim, 1), n))
        yield f"{n} points in {dim} dimensions: {design.value:.5f} in {seconds:.1f} s"


def _imse_and_radius(field, points, box):
    radius = cd.metrics.covering_radius(points, box).value
    return np.array([field.imse(points, box), radius])


def latin():
    """100 points, over SciPy's optimised Latin hypercube: the IMSE of a Matern 3/2 field, and the covering radius."""
    for dim in (2, 5, 10, 20):
        box = cd.Uniform([0] * dim, 1)
        field = cd.RandomField(kernels.Matern(1.5, dim**0.5 / 4, separable=True))
        design, seconds = timed(partial(cd.mmd_design, None, box, 100, latin=True))
        peer_scores = []
        for seed in range(3):
            points = qmc.LatinHypercube(dim, optimization="random-cd", rng=seed).random(100)
            peer_scores.append(_imse_and_radius(field, points, box))
        imse, radius = _imse_and_radius(field, design.points, box) / np.median(peer_scores, axis=0)
        yield f"{dim} dimensions: {imse:.3f}x and {radius:.3f}x the median of three, in {seconds:.1f} s"


def fit():
    """Six starts for a Matern 3/2 kernel with noise on 500 and 2,000 sites, against one of scikit-learn."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    for n in (500, 2000):
        x = default_rng(0).random((n, 2))
        covariance = kernels.Matern(1.5, 0.2)(x) + 0.05 * np.eye(n)
        y = np.linalg.cholesky(covariance) @ default_rng(1).normal(size=n)
        field = cd.RandomField(kernels.Matern(1.5), noise=0.1)
        fitted, ours = timed(partial(field.fit, x, y, method="ml"))
        peer = GaussianProcessRegressor(1.0 * Matern(nu=1.5) + WhiteKernel(0.1))
        _, theirs = timed(partial(peer.fit, x, y))
        their_likelihood = peer.log_marginal_likelihood_value_
        yield f"{n} sites: {fitted.log_likelihood:.4f} in {ours:.2f} s, peer {their_likelihood:.4f} in {theirs:.2f} s"


def largest_variance():
    """25 of 900 cells, with eight seeds."""
    field = cd.RandomField(kernels.Matern(1.5, 0.3))
    cells = cd.grid(30, dim=2)
    values = []
    times = []
    for seed in range(8):
        design, seconds = timed(partial(cd.kriging_design, field, cells, 25, criterion="max_variance", rng=seed))
        values.append(round(design.value, 5))
        times.append(seconds)
    yield f"{sorted(values)} in {np.median(times):.1f} s each"


def pytikhonov():
    """Free GCV on a square blur of 2,000 unknowns."""
    from pytikhonov import TikhonovFamily, gcvmin

    t = (np.arange(2000) + 0.5) / 2000
    matrix = np.exp(-0.5 * ((t[:, None] - t) / 0.03) ** 2) / 2000
    data = matrix @ np.sin(np.pi * t) ** 2 + 1e-3 * default_rng(0).normal(size=2000)
    fitted, ours = timed(partial(cd.fredholm_fit, matrix, data))
    peer, theirs = timed(lambda: gcvmin(TikhonovFamily(matrix, np.eye(2000), data)))
    yield f"strength {fitted.strength:.3g} in {ours:.1f} s, peer {peer['opt_lambdah']:.3g} in {theirs:.1f} s"


def gcv():
    """Fredholm fits to 200 blurred data, with the strength by GCV."""
    for size, domain in [(500, "nonnegative"), (4000, "nonnegative"), (2000, "free")]:
        matrix, data = declared.blur(size)
        with warnings.catch_warnings(action="ignore"):
            fitted, seconds = timed(partial(cd.fredholm_fit, matrix, data, domain=domain))
        yield f"{size} unknowns, {domain}: strength {fitted.strength:.3g} in {seconds:.2f} s"


def start_up():
    """The command's help."""
    command = [sys.executable, "-m", "convexdesign", "design", "--help"]
    _, seconds = timed(partial(subprocess.run, command, capture_output=True, check=True), repeats=3)
    yield f"{seconds:.2f} s"


BENCHMARKS = [
    compress,
    ten_million,
    twinning,
    many_sites,
    thousand_sites,
    boxes,
    latin,
    fit,
    gcv,
    start_up,
    largest_variance,
    pytikhonov,
]
