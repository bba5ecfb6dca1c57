"""The integrated compound criterion, against the figures of Bukina and Stehlik (2012)."""

import numpy as np
import pytest
from scipy import optimize

import convexdesign as cd

PROCESS = cd.RandomField(cd.kernels.Exponential(1), trend="constant")


@pytest.mark.parametrize(
    ("n", "free", "affine"),
    [(3, 1.64850, 1.43850), (4, 1.59319, 0.99378), (5, 0.82291, 0.38610), (6, -0.10729, -0.30986)],
)
def test_the_offsets_of_bukina_and_stehlik(n, free, affine):
    designs = [np.r_[np.linspace(0, x, n - 1), 1] for x in cd.grid(200).points[:, 0]]
    target = cd.grid(8000)
    values = [-PROCESS.imse(design, target) for design in designs]
    for domain, offset in [("free", free), ("affine", affine)]:
        result = cd.compound_fit(PROCESS, designs, values=values, domain=domain)
        assert result.fit.offset == pytest.approx(offset, abs=1e-5)
        assert result.rank == 2
        assert not result.identified
        assert "not identified" in repr(result)


@pytest.mark.parametrize(
    ("h", "distance"),
    [(np.ones_like, 0), (np.exp, 0), (np.abs, 0.97717), (np.square, 1.37208), (np.sin, 0.89291)],
)
def test_the_best_two_point_distances(h, distance):
    nodes, weights = np.polynomial.legendre.leggauss(30)
    alpha = (nodes + 1) / 2

    def value(gap):
        criterion = cd.exact.Compound(PROCESS, [0, gap], alpha=alpha, weights=weights * h(alpha), form="power")
        return criterion.value([0, 1])

    coarse = min(np.linspace(1e-3, 4, 40), key=value)
    bounds = (max(coarse - 0.2, 1e-5), coarse + 0.2)
    best = optimize.minimize_scalar(value, bounds=bounds, options={"xatol": 1e-7})
    assert best.x == pytest.approx(distance, abs=1e-5 if distance else 1e-3)


def test_a_fitted_criterion_chooses_a_design():
    designs = [[0, x, 1] for x in np.linspace(0.05, 0.95, 19)]
    result = cd.compound_fit(PROCESS, designs, target=cd.grid(500), alpha=[0, 1])
    assert result.identified

    candidates = np.linspace(0, 1, 21)
    criterion = result.criterion(candidates, existing=[0, 1])
    assert -criterion.value([6]) == pytest.approx(result.fit.fitted[5] + result.fit.offset)
    design = cd.kriging_design(PROCESS, candidates, 1, existing=[0, 1], criterion=criterion)
    assert design.points.tolist() == [[0.5]]


@pytest.mark.parametrize(("options", "rank"), [({"offset": False}, 2), ({}, 1), ({"domain": "affine"}, 2)])
def test_an_offset_takes_one_equation_and_a_total_adds_one(options, rank):
    result = cd.compound_fit(PROCESS, [[0, 0.2, 1], [0, 0.5, 1]], values=[1, 2], form="power", **options)
    assert result.rank == rank
    assert result.alpha == pytest.approx(np.linspace(0.005, 0.995, 100))
