"""The bound of the direct solver on signed weights."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.convex.subproblems import SignedFit


def test_the_gap_of_an_inexact_fit_is_its_distance_from_the_optimum(monkeypatch):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(8, 3))
    data = rng.normal(size=8)
    best, least_misfit, _, _ = np.linalg.lstsq(matrix, data)

    # Rounding leaves such an error in the fit of an ill-conditioned matrix.
    inexact = best + 1e-4
    monkeypatch.setattr(SignedFit, "solution", lambda fit: inexact)
    solution = cd.DesignProblem(cd.Misfit(matrix, data), domain="free").solve("direct")

    misfit = np.sum((matrix @ inexact - data) ** 2)
    assert solution.gap == pytest.approx(misfit - least_misfit[0], rel=1e-4)
