"""Benchmarks of herding and MMD designs."""

from functools import partial
from unittest import mock

import numpy as np
from measuring import growth, timed
from scipy.spatial.distance import cdist
from scipy.stats import qmc

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kernels import _compiled

SOBOL = qmc.Sobol(2, scramble=False).random_base2(13)[1:4097]

# A block of this many floats fits the processor's cache.
BLOCK_ENTRIES = 2**16


def goodpoints():
    """Herding 128 of 4,096 points towards themselves, Gaussian kernel."""
    from goodpoints.herding import herding

    first, second = np.ascontiguousarray(SOBOL.T)

    def lean(y, _):  # goodpoints calls the user's kernel, so it gets the fastest NumPy one we found.
        return np.exp(-50 * ((first - y[0, 0]) ** 2 + (second - y[0, 1]) ** 2))

    def usual(y, x):
        return np.exp(-50 * ((x - y) ** 2).sum(axis=1))

    design, ours = timed(partial(cd.herd, kernels.Gaussian(0.1), SOBOL, 128), repeats=5)
    yield f"herd {ours:.3f} s (squared MMD {design.value:.2e})"
    for kernel in (lean, usual):
        chosen, theirs = timed(partial(herding, SOBOL, 5, kernel, unique=True), repeats=3)
        value = cd.metrics.squared_mmd(kernels.Gaussian(0.1), SOBOL, SOBOL[chosen])
        yield f"goodpoints with the {kernel.__name__} kernel {theirs:.2f} s ({value:.2e}): {theirs / ours:.1f}x"


def otkerneldesign():
    """Herding 128 of 4,096 points towards the uniform square, separable Matern 5/2."""
    import openturns as ot
    import otkerneldesign as otkd

    kernel = kernels.Matern(2.5, 0.1, separable=True)
    box = cd.Uniform([0, 0], [1, 1])
    design, ours = timed(partial(cd.herd, kernel, box, 128, candidates=SOBOL), repeats=5)
    yield f"herd {ours:.3f} s (squared MMD {design.value:.2e})"
    model = ot.ProductCovarianceModel([ot.MaternModel([0.1], [1.0], 2.5)] * 2)
    law = ot.ComposedDistribution([ot.Uniform(0.0, 1.0)] * 2)
    from_law = {"candidate_set_size": 4096, "distribution": law}
    from_points = {"candidate_set": ot.Sample(SOBOL)}

    def select(kind, options):
        return kind(kernel=model, **options).select_design(128)

    for kind, source, options in [
        (otkd.KernelHerding, "candidate_set_size", from_law),
        (otkd.KernelHerding, "candidate_set", from_points),
        (otkd.KernelHerdingTensorized, "candidate_set_size", from_law),
    ]:
        points, theirs = timed(partial(select, kind, options), repeats=2)
        value = cd.metrics.squared_mmd(kernel, box, np.array(points))
        yield f"{kind.__name__} from {source} {theirs:.2f} s ({value:.2e}): {theirs / ours:.0f}x"


def thinning():
    """The best 128 of those 4,096 points, Gaussian kernel."""
    values = []
    times = []
    for seed in range(3):
        design, seconds = timed(partial(cd.mmd_design, kernels.Gaussian(0.1), SOBOL, 128, rng=seed))
        values.append(design.value)
        times.append(seconds)
    yield f"{np.mean(times):.1f} s, squared MMD at most {max(values):.2e}"


def covering():
    """Covering radii of 100 refined points, against tables 5.1 and 5.2 of Pronzato and Zhigljavsky (2020)."""
    # By dimension, with a radius for each of the kinds below.
    published = {2: (0.0889, 0.0845, 0.0839), 3: (0.2673, 0.2624, 0.2032), 10: (1.2594, 1.2893, 1.3083)}
    kinds = [
        ("equal weights", None, "equal"),
        ("optimal weights", None, "optimal"),
        ("support points", kernels.EnergyDistance(), "equal"),
    ]
    for dim, radii in published.items():
        box = cd.Uniform([0] * dim, [1] * dim)
        for (name, kernel, weights), theirs in zip(kinds, radii, strict=True):
            design, seconds = timed(partial(cd.mmd_design, kernel, box, 100, weights=weights))
            ours = cd.metrics.covering_radius(design, box, samples=2**19).value
            yield f"d={dim}, {name}: {ours:.4f} against {theirs:.4f} ({ours / theirs - 1:+.1%}), {seconds:.0f} s"


def _herd(size):
    points = np.random.default_rng(0).random((size, 10))
    return partial(cd.herd, None, cd.Uniform([0] * 10, [1] * 10), 500, candidates=points)


def _rows(size):
    table = np.random.default_rng(0).normal(size=(size, 10))
    return partial(cd.mmd_design, None, table, 300)


def large_mmd():
    """Ten dimensions, default kernel."""
    yield f"herd, 500 of 1,000,000: {growth(_herd, 1_000_000)}"
    yield f"mmd_design, 300 rows of 100,000: {growth(_rows, 100_000)}"


def _numpy_fill(x, y, rates, form, c1, c2, c3, out):
    """The compiled loop's Matern 3/2 in NumPy, in place and in blocks that fit the cache."""
    x = x * rates
    y = y * rates
    y_by_axis = np.ascontiguousarray(y.T)
    separable = form == _compiled.SEPARABLE
    height = BLOCK_ENTRIES // len(y) + 1
    for start in range(0, len(x), height):
        rows = x[start : start + height]
        block = out[start : start + height]
        distances = cdist(rows, y, "cityblock" if separable else "euclidean")
        np.exp(-distances, out=block)
        if separable:
            # The factor 1 + r is taken along each axis, and the array of distances is reused for it.
            for axis in range(x.shape[1]):
                np.subtract(rows[:, axis, None], y_by_axis[axis], out=distances)
                np.abs(distances, out=distances)
                distances += 1
                block *= distances
        else:
            distances += 1
            block *= distances


def compiled():
    """What the compiled loop gains over NumPy."""
    for name, work, repeats in [
        ("a 2,000 x 2,000 isotropic matrix in two dimensions", partial(kernels.Matern(1.5, 0.1), SOBOL[:2000]), 10),
        ("mmd_design, 300 rows of 100,000", lambda: _rows(100_000)().value, 1),
    ]:
        result, ours = timed(work, repeats)
        with mock.patch.object(_compiled, "_compiled", lambda: _numpy_fill):
            expected, theirs = timed(work, repeats)
        assert np.allclose(result, expected)
        yield f"{name}: {ours:.3f} s, NumPy {theirs:.3f} s: {theirs / ours:.1f}x"


BENCHMARKS = [goodpoints, otkerneldesign, thinning, covering, large_mmd, compiled]
