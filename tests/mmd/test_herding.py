import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.metrics import covering_radius, squared_mmd

BOX, KERNEL = cd.Uniform([0, 0], [1, 1]), k.Matern(1.5, 0.3, separable=True)
METHODS = [
    "herding",
    "decreasing",
    "line_search",
    "vertex_exchange",
    "minimum_norm",
    "greedy",
    "bayesian_quadrature",
]


def literal_sequence(method, points, n):
    gram, potentials = KERNEL(points), k.Potential(KERNEL, BOX)(points)
    unit, chosen = np.eye(len(points)), [int(np.argmax(potentials))]
    weights = unit[chosen[0]]

    def value(w):
        return w @ gram @ w - 2 * w @ potentials

    def optimal(support):
        system = np.block([[gram[np.ix_(support, support)], np.ones((len(support), 1))], [np.ones(len(support)), 0]])
        return np.linalg.solve(system, np.r_[potentials[support], 1])[:-1] @ unit[support]

    def best_along(direction, most):
        found = optimize.minimize_scalar(
            lambda t: value(weights + t * direction), bounds=(0, most), options={"xatol": 1e-10}
        )
        return weights + min([found.x, 0, most], key=lambda t: value(weights + t * direction)) * direction

    for count in range(1, n):
        free, slope = [x for x in range(len(points)) if x not in chosen], gram @ weights - potentials
        rank = {
            "greedy": lambda x: value(unit[[*chosen, x]].mean(axis=0)),
            "bayesian_quadrature": lambda x: value(optimal([*chosen, x])),
        }.get(method, slope.__getitem__)
        chosen.append(new := min(free, key=rank))
        if method in ("minimum_norm", "bayesian_quadrature"):
            weights = optimal(chosen)
        elif method == "line_search":
            weights = best_along(unit[new] - weights, 1)
        elif method == "vertex_exchange":
            worst = max((x for x in chosen if weights[x] > 0), key=lambda x: slope[x].round(7))
            weights = best_along(unit[new] - unit[worst], weights[worst])
        else:
            weights = weights + (unit[new] - weights) * (2 / (count + 3) if method == "decreasing" else 1 / (count + 1))
    return chosen, weights[chosen]


@pytest.mark.parametrize("method", METHODS)
def test_each_rule_is_its_definition(method, rng):
    points = rng.random((60, 2))
    design = cd.herd(KERNEL, BOX, 10, candidates=points, method=method)
    chosen, weights = literal_sequence(method, points, 10)
    assert design.indices.tolist() == chosen
    assert design.weights == pytest.approx(weights, abs=1e-6)
    assert design.value == pytest.approx(squared_mmd(KERNEL, BOX, design, weights=design.weights))
    shorter = cd.herd(KERNEL, BOX, 6, candidates=points, method=method)
    assert shorter.indices.tolist() == chosen[:6] and shorter.value == pytest.approx(design.path[5])


def test_the_published_sequences():
    kernel, options = (
        k.Matern(1.5, 0.1, separable=True),
        {"candidates": cd.grid(64, dim=2), "existing": [[0.5, 0.5]]},
    )
    for method, radius in [("minimum_norm", 0.0885), ("herding", 0.0927)]:
        design = cd.herd(kernel, BOX, 99, method=method, **options)
        # Ties on the grid move these figures by a few percent.
        assert covering_radius(np.vstack([[0.5, 0.5], design.points]), BOX).value == pytest.approx(radius, rel=0.05)
    assert design.value == pytest.approx(8.14e-4, rel=0.05)


def test_continuing_repeats_and_own_candidates(rng):
    points = rng.random((30, 2))
    whole = cd.herd(KERNEL, points, 12)
    assert cd.herd(KERNEL, points, 7, existing=whole.points[:5]).indices.tolist() == whole.indices[5:].tolist()
    assert len(set(cd.herd(KERNEL, points, 30).indices)) == 30
    assert np.bincount(cd.herd(KERNEL, cd.Measure(points[:2], [3, 1]), 40, repeats=True).indices).tolist() == [30, 10]
    assert cd.herd(k.Gaussian(), cd.Normal([3, 4]), 50).points.mean(axis=0) == pytest.approx([3, 4], abs=0.1)
    with pytest.raises(cd.InfeasibleError, match="only 30 distinct"):
        cd.herd(KERNEL, np.vstack([points, points]), 31)


@pytest.mark.parametrize("method", METHODS)
def test_a_smooth_kernel_that_runs_out_of_rank(method):
    design = cd.herd(k.Gaussian(2), cd.Uniform(0, 1), 40, candidates=cd.grid(100), method=method)
    assert len(set(design.indices)) == 40
    assert design.weights.sum() == pytest.approx(1) and 0 <= design.value < 1e-3


def test_singular_kernels_herd_and_are_refused_elsewhere():
    kernel = k.Logarithmic(separable=True)
    points = BOX.sample(64, rng=3).points
    chosen = cd.herd(kernel, BOX, 8, candidates=points).indices
    for count in range(1, 8):
        excess = kernel(points, points[chosen[:count]]).mean(axis=1) - k.Potential(kernel, BOX)(points)
        assert chosen[count] == np.argmin(excess)
    for call, message in [
        (lambda: cd.herd(kernel, BOX, 5, method="greedy"), "singular"),
        (lambda: cd.mmd_design(kernel, BOX, 5), "singular"),
        (lambda: cd.herd(kernel, BOX, 5, candidates=cd.grid(3, dim=2)), "scattered"),
    ]:
        with pytest.raises(cd.InputError, match=message):
            call()
