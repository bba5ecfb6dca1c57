"""What a design claims about its bound, its efficiency or its optimality holds, in any units."""

from itertools import combinations

import limits
import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

FIELD = cd.RandomField(kernels.Exponential(0.3))
LINE = np.linspace(0, 1, 7)


@pytest.mark.parametrize("variance", [1e-8, 1, 1e8])
@pytest.mark.parametrize("length", [0.5, 30])
@pytest.mark.parametrize("name", ["imse", "max_variance"])
def test_enumeration_is_a_proof_also_for_a_smooth_kernel(name, length, variance):
    points = np.random.default_rng(23).random((9, 2))
    kernel = kernels.Gaussian(length)
    weights = np.full(9, 1 / 9)
    designs = [points[list(rows)] for rows in combinations(range(9), 4)]
    best = min(literal.score(name, kernel, "linear", sites, 0, points, weights) for sites in designs)

    design = cd.kriging_design(cd.RandomField(variance * kernel, trend="linear"), points, 4, criterion=name)
    # Both sides round in proportion to the prior variance, of which the smooth kernel leaves 2e-9.
    assert design.value == pytest.approx(variance * best, rel=0, abs=1e-13 * variance)
    if length < 1:
        assert design.lower_bound == design.value
    else:
        # That rounding is over 1e-9 of the value, so the bound is charged with it.
        assert variance * (best - 1e-12) < design.lower_bound < variance * best


def test_scores_that_cannot_be_checked_prove_nothing(monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_VALUES, 3)
    points = np.random.default_rng(23).random((9, 2))
    design = cd.kriging_design(cd.RandomField(kernels.Gaussian(30), trend="linear"), points, 4)
    assert design.lower_bound < design.value


def test_a_bound_above_the_value_is_reported_and_withheld():
    class Boastful(cd.exact.IMSE):
        def bound_for(self, n, rules, time_limit):
            return 10.0

    cells = cd.grid(6, dim=2)
    with pytest.warns(cd.DesignWarning, match="above this design's value") as caught:
        design = cd.kriging_design(FIELD, cells, 6, criterion=Boastful(FIELD, cells), effort=0.01)
    assert design.lower_bound is None
    assert design.efficiency is None
    assert caught[0].filename == __file__


def test_errors_lost_beside_a_prior_get_a_warning_and_no_bound():
    field = cd.RandomField(kernels.Gaussian(0.3), trend="constant", trend_covariance=1e7)
    with pytest.warns(cd.DesignWarning, match="rounding") as caught:
        design = cd.kriging_design(field, np.linspace(0, 1, 14), 12, target=np.linspace(0.01, 0.99, 30))
    assert design.lower_bound is None
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", ["imse", "gv", "max_variance"])
def test_the_efficiency_follows_from_the_bound(name, monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    design = cd.kriging_design(FIELD, LINE, 3, criterion=name, effort=0.01)
    assert design.lower_bound < design.value
    if name == "gv":
        assert design.efficiency == pytest.approx(np.sqrt(np.exp(design.lower_bound) / np.exp(design.value)))
    else:
        assert design.efficiency == pytest.approx(design.lower_bound / design.value)


@pytest.mark.parametrize("enumeration_steps", [2500, 0])
def test_sites_that_leave_the_candidates_get_only_the_spectral_bound(enumeration_steps, monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, enumeration_steps)
    design = cd.kriging_design(FIELD, LINE, 2, refine=True, effort=0.01)
    assert design.lower_bound == pytest.approx(FIELD.spectrum(LINE, rank=2).residual)
