"""Benchmarks of big tables, many sites, boxes and fits."""

import subprocess
import sys
import warnings
from functools import partial

import declared
import numpy as np
from measuring import growth, isolated, timed
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import convexdesign as cd
from convexdesign import kernels

rng = np.random.default_rng


def _table(size):
    return partial(cd.mmd_design, kernels.Gaussian(2), rng(0).normal(size=(size, 4)), 512)


def compress():
    """512 of 262,144 rows against Compress++ with g=2; the squared MMD is to the normal law."""
    from goodpoints.compress import compresspp_kt

    table, law = rng(0).normal(size=(262_144, 4)), cd.Normal(np.zeros(4))
    design, ours = timed(_table(len(table)))
    rows, theirs = timed(partial(compresspp_kt, table, b"gaussian", k_params=np.array([8.0]), g=2, seed=0))
    first, second = (cd.metrics.squared_mmd(kernels.Gaussian(2), law, table[one]) for one in (design.indices, rows))
    yield f"{first:.3g} in {ours:.1f} s, peer {second:.3g} in {theirs:.1f} s"


def ten_million():
    """The same from ten million rows."""
    yield growth(_table, 10_000_000)


def twinning():
    """A fifth of 100,000 rows. The energy distance is given as ours less the peer's, and as our own estimate."""
    from twinning import twin

    table = rng(0).normal(size=(100_000, 4))
    design, ours = timed(partial(cd.mmd_design, kernels.EnergyDistance(), table, 20_000))
    rows, theirs = timed(partial(twin, table, 5))

    def energy(x):
        return sum(2 * cdist(part, table).mean() - cdist(part, x).mean() for part in np.split(x, 100)) / 100

    lead = energy(design.points) - energy(table[rows])
    yield f"{ours:.1f} s, peer {theirs:.1f} s; {lead:+.2g}, {design.value:.2g}"


def many_sites():
    """Hundreds of new sites, or thousands of existing ones."""
    x, kernel = rng(0).random((4000, 2)), kernels.Matern(1.5, 0.1)
    for effort in (1, 0.2):
        design, seconds = timed(partial(cd.kriging_design, cd.RandomField(kernel), x, 400, effort=effort))
        yield f"400 of 4,000 at effort {effort}: {design.value:.6f} in {seconds:.1f} s"
    call = partial(cd.kriging_design, cd.RandomField(kernel, noise=0.01), x, 20, existing=rng(1).random((3000, 2)))
    yield f"20 beside 3,000: {timed(call)[1]:.1f} s"


def _thousand():
    field = cd.RandomField(kernels.Matern(1.5, 0.1))
    return partial(cd.kriging_design, field, rng(0).random((100_000, 2)), 1000)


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


def latin():
    """100 points, over SciPy's optimised Latin hypercube: the IMSE of a Matern 3/2 field, and the covering radius."""
    for dim in (2, 5, 10, 20):
        box, field = cd.Uniform([0] * dim, 1), cd.RandomField(kernels.Matern(1.5, dim**0.5 / 4, separable=True))
        design, seconds = timed(partial(cd.mmd_design, None, box, 100, latin=True))
        others = [qmc.LatinHypercube(dim, optimization="random-cd", rng=seed).random(100) for seed in range(3)]
        scores = np.array(
            [[field.imse(x, box), cd.metrics.covering_radius(x, box).value] for x in (design.points, *others)]
        )
        imse, radius = scores[0] / np.median(scores[1:], axis=0)
        yield f"{dim} dimensions: {imse:.3f}x and {radius:.3f}x the median of three, in {seconds:.1f} s"


def fit():
    """Six starts for a Matern 3/2 kernel with noise on 500 and 2,000 sites, against one of scikit-learn."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import Matern, WhiteKernel

    for n in (500, 2000):
        x = rng(0).random((n, 2))
        y = np.linalg.cholesky(kernels.Matern(1.5, 0.2)(x) + 0.05 * np.eye(n)) @ rng(1).normal(size=n)
        found, ours = timed(partial(cd.RandomField(kernels.Matern(1.5), noise=0.1).fit, x, y, method="ml"))
        peer, theirs = timed(partial(GaussianProcessRegressor(1.0 * Matern(nu=1.5) + WhiteKernel(0.1)).fit, x, y))
        best = peer.log_marginal_likelihood_value_
        yield f"{n} sites: {found.log_likelihood:.4f} in {ours:.2f} s, peer {best:.4f} in {theirs:.2f} s"


def largest_variance():
    """25 of 900 cells, with eight seeds."""
    call = partial(cd.kriging_design, cd.RandomField(kernels.Matern(1.5, 0.3)), cd.grid(30, dim=2), 25)
    designs, seconds = zip(
        *(timed(partial(call, criterion="max_variance", rng=seed)) for seed in range(8)), strict=True
    )
    yield f"{sorted(round(one.value, 5) for one in designs)} in {np.median(seconds):.1f} s each"


def pytikhonov():
    """Free GCV on a square blur of 2,000 unknowns."""
    from pytikhonov import TikhonovFamily, gcvmin

    t = (np.arange(2000) + 0.5) / 2000
    matrix = np.exp(-0.5 * ((t[:, None] - t) / 0.03) ** 2) / 2000
    data = matrix @ np.sin(np.pi * t) ** 2 + 1e-3 * rng(0).normal(size=2000)
    found, ours = timed(partial(cd.fredholm_fit, matrix, data))
    peer, theirs = timed(lambda: gcvmin(TikhonovFamily(matrix, np.eye(2000), data)))
    yield f"strength {found.strength:.3g} in {ours:.1f} s, peer {peer['opt_lambdah']:.3g} in {theirs:.1f} s"


def gcv():
    """Fredholm fits to 200 blurred data, with the strength by GCV."""
    for size, domain in [(500, "nonnegative"), (4000, "nonnegative"), (2000, "free")]:
        with warnings.catch_warnings(action="ignore"):
            found, seconds = timed(partial(cd.fredholm_fit, *declared.blur(size), domain=domain))
        yield f"{size} unknowns, {domain}: strength {found.strength:.3g} in {seconds:.2f} s"


def start_up():
    """The command's help."""
    command = [sys.executable, "-m", "convexdesign", "design", "--help"]
    yield f"{timed(partial(subprocess.run, command, capture_output=True, check=True), 3)[1]:.2f} s"


BENCHMARKS = [compress, ten_million, twinning, many_sites, thousand_sites, boxes, latin, fit, gcv, start_up]
BENCHMARKS += [largest_variance, pytikhonov]
