"""Each herding method against its definition, and the published sequences."""

import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd
from convexdesign import kernels as k
from convexdesign.metrics import covering_radius, squared_mmd

BOX = cd.Uniform([0, 0], [1, 1])
KERNEL = k.Matern(1.5, 0.3, separable=True)
METHODS = [
    "herding",
    "decreasing",
    "line_search",
    "vertex_exchange",
    "minimum_norm",
    "greedy",
    "bayesian_quadrature",
]


class LiteralHerding:
    """The methods by their definitions, with weights on all the candidates and no updates."""

    def __init__(self, method, candidates):
        self.method = method
        self.gram = KERNEL(candidates)
        self.potentials = k.Potential(KERNEL, BOX)(candidates)
        self.unit = np.eye(len(candidates))
        self.chosen = [int(np.argmax(self.potentials))]
        self.weights = self.unit[self.chosen[0]]

    def value(self, weights):
        return weights @ self.gram @ weights - 2 * weights @ self.potentials

    def excess(self, candidate):
        return self.gram[candidate] @ self.weights - self.potentials[candidate]

    def optimal_weights(self, support):
        ones = np.ones(len(support))
        bordered = np.block([[self.gram[np.ix_(support, support)], ones[:, None]], [ones, 0]])
        solution = np.linalg.solve(bordered, np.r_[self.potentials[support], 1])
        return solution[:-1] @ self.unit[support]

    def best_along(self, direction, longest):
        def value_at(step):
            return self.value(self.weights + step * direction)

        inner = optimize.minimize_scalar(value_at, bounds=(0, longest), options={"xatol": 1e-10}).x
        return self.weights + min([inner, 0, longest], key=value_at) * direction

    def rank(self, candidate):
        support = [*self.chosen, candidate]
        if self.method == "greedy":
            return self.value(self.unit[support].mean(axis=0))
        if self.method == "bayesian_quadrature":
            return self.value(self.optimal_weights(support))
        return self.excess(candidate)

    def weights_with(self, new):
        count = len(self.chosen)
        towards_new = self.unit[new] - self.weights
        if self.method in ("minimum_norm", "bayesian_quadrature"):
            return self.optimal_weights([*self.chosen, new])
        if self.method == "line_search":
            return self.best_along(towards_new, 1)
        if self.method == "vertex_exchange":
            # An exact step leaves two points with the same excess, and the first of them counts.
            donor = max(filter(self.has_weight, self.chosen), key=lambda point: self.excess(point).round(7))
            return self.best_along(self.unit[new] - self.unit[donor], self.weights[donor])
        if self.method == "decreasing":
            return self.weights + towards_new * 2 / (count + 3)
        return self.weights + towards_new / (count + 1)

    def has_weight(self, point):
        return self.weights[point] > 0

    def add_point(self):
        unused = [candidate for candidate in range(len(self.unit)) if candidate not in self.chosen]
        new = min(unused, key=self.rank)
        self.weights = self.weights_with(new)
        self.chosen.append(new)


@pytest.mark.parametrize("method", METHODS)
def test_each_rule_is_its_definition(method, rng):
    candidates = rng.random((60, 2))
    literal = LiteralHerding(method, candidates)
    for _ in range(9):
        literal.add_point()

    design = cd.herd(KERNEL, BOX, 10, candidates=candidates, method=method)
    assert design.indices.tolist() == literal.chosen
    assert design.weights == pytest.approx(literal.weights[literal.chosen], abs=1e-6)
    assert design.value == pytest.approx(squared_mmd(KERNEL, BOX, design, weights=design.weights))

    shorter = cd.herd(KERNEL, BOX, 6, candidates=candidates, method=method)
    assert shorter.indices.tolist() == literal.chosen[:6]
    assert shorter.value == pytest.approx(design.path[5])


def test_the_greedy_rule_counts_a_variance_that_varies(rng):
    table = rng.random((20, 2))
    kernel = k.DistanceInduced()
    chosen = cd.herd(kernel, table, 5, method="greedy").indices.tolist()
    for count in range(5):
        unused = np.setdiff1d(np.arange(20), chosen[:count])
        values = [squared_mmd(kernel, table, table[[*chosen[:count], row]]) for row in unused]
        assert chosen[count] == unused[np.argmin(values)]


def test_the_path_on_the_simplex_holds_the_value_of_each_prefix(rng):
    options = {"candidates": rng.random((30, 2)), "method": "minimum_norm_simplex"}
    path = cd.herd(KERNEL, BOX, 8, **options).path
    assert path[5] == pytest.approx(cd.herd(KERNEL, BOX, 6, **options).value)


def test_the_published_sequences():
    kernel = k.Matern(1.5, 0.1, separable=True)
    centre = [[0.5, 0.5]]
    for method, published_radius in [("minimum_norm", 0.0885), ("herding", 0.0927)]:
        design = cd.herd(kernel, BOX, 99, method=method, candidates=cd.grid(64, dim=2), existing=centre)
        radius = covering_radius(np.vstack([centre, design.points]), BOX).value
        # Ties on the grid move these figures by a few percent.
        assert radius == pytest.approx(published_radius, rel=0.05)
    assert design.value == pytest.approx(8.14e-4, rel=0.05)


def test_continuing_repeats_and_own_candidates(rng):
    points = rng.random((30, 2))
    whole = cd.herd(KERNEL, points, 12)
    continued = cd.herd(KERNEL, points, 7, existing=whole.points[:5])
    assert continued.indices.tolist() == whole.indices[5:].tolist()
    assert len(set(cd.herd(KERNEL, points, 30).indices)) == 30

    repeating = cd.herd(KERNEL, cd.Measure(points[:2], [3, 1]), 40, repeats=True)
    assert np.bincount(repeating.indices).tolist() == [30, 10]

    normal = cd.herd(k.Gaussian(), cd.Normal([3, 4]), 50)
    assert normal.points.mean(axis=0) == pytest.approx([3, 4], abs=0.1)

    with pytest.raises(cd.InfeasibleError, match="only 30 distinct"):
        cd.herd(KERNEL, np.vstack([points, points]), 31)


@pytest.mark.parametrize("method", METHODS)
def test_a_smooth_kernel_that_runs_out_of_rank(method):
    design = cd.herd(k.Gaussian(2), cd.Uniform(0, 1), 40, candidates=cd.grid(100), method=method)
    assert len(set(design.indices)) == 40
    assert design.weights.sum() == pytest.approx(1)
    assert 0 <= design.value < 1e-3


def test_singular_kernels_herd_and_are_refused_elsewhere():
    kernel = k.Logarithmic(separable=True)
    points = BOX.sample(64, rng=3).points
    potentials = k.Potential(kernel, BOX)(points)
    chosen = cd.herd(kernel, BOX, 8, candidates=points).indices
    for count in range(1, 8):
        excess = kernel(points, points[chosen[:count]]).mean(axis=1) - potentials
        assert chosen[count] == np.argmin(excess)

    with pytest.raises(cd.InputError, match="singular"):
        cd.herd(kernel, BOX, 5, method="greedy")
    with pytest.raises(cd.InputError, match="singular"):
        cd.mmd_design(kernel, BOX, 5)
    with pytest.raises(cd.InputError, match="scattered"):
        cd.herd(kernel, BOX, 5, candidates=cd.grid(3, dim=2))
