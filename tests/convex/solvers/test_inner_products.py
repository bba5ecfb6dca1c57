"""The gradient method's count of inner products."""

import numpy as np

import convexdesign as cd
from convexdesign.convex.solvers import _gradient


def test_the_gradient_method_takes_logarithmically_many_inner_products(monkeypatch, rng):
    # It is so ill-conditioned that no run below ends early.
    matrix = (rng.normal(size=(60, 40)) * np.geomspace(1e-4, 1, 40)) @ rng.normal(size=(40, 40))
    misfit = cd.Misfit(matrix, rng.normal(size=60))
    counts = []

    def counted_inner_product(left, right):
        counts[-1] += 1
        return float(left @ right)

    monkeypatch.setattr(_gradient, "_inner", counted_inner_product)
    for steps in (100, 1000, 10_000):
        counts.append(0)
        solution = cd.DesignProblem(misfit, domain="free").solve("gradient", max_iter=steps)
        assert solution.iterations == steps
    assert np.diff(counts).max() < 100
