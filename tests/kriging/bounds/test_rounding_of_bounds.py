"""Bounds hold against 90-digit arithmetic, also where sites nearly coincide under a smooth kernel."""

from decimal import Decimal, localcontext
from itertools import combinations

import limits
import numpy as np
import pytest

import convexdesign as cd
from convexdesign.search._criterion import value_floor

DIGITS = 90
LENGTH = 0.5
KERNEL = cd.kernels.Gaussian(LENGTH)
CRITERIA = {"imse": cd.exact.IMSE, "max_variance": cd.exact.MaxVariance, "integral": cd.exact.Integrals}


def exact_errors(sites, target, trend):
    """The error covariance of a Gaussian field on a line, by eliminating one site after another."""
    points = np.array([Decimal(x) for x in [*sites, *target]])
    distances = points[:, None] - points
    covariance = np.exp(-(distances**2) / (2 * Decimal(LENGTH) ** 2))
    if trend:
        covariance = covariance + Decimal(10) ** 20  # As good as an unknown constant.
    for _ in sites:
        cross = covariance[0, 1:]
        covariance = covariance[1:, 1:] - np.outer(cross, cross) / covariance[0, 0]
    return covariance


def exact_value(name, sites, target, trend):
    with localcontext(prec=DIGITS):
        errors = exact_errors(sites, target, trend)
        if name == "imse":
            return float(errors.trace() / len(target))
        if name == "max_variance":
            return float(errors.diagonal().max())
        return float(errors.sum() / len(target) ** 2)


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("trend", [None, "constant"])
def test_no_exact_value_is_below_its_floor(name, trend, rng):
    field = cd.RandomField(KERNEL, trend=trend)
    for distance in np.logspace(-9, -2, 8):
        sites = rng.random(4)
        sites[1] = sites[0] + distance
        target = rng.random(4)
        exact = exact_value(name, sites, target, trend)
        # The close pair is new, split, or existing.
        for existing_count in range(3):
            existing, candidates = np.split(sites, [existing_count])
            criterion = CRITERIA[name](field, candidates, target=target, existing=existing)
            design = np.arange(len(candidates))
            assert value_floor(criterion, design, criterion.value(design)) <= exact


@pytest.mark.parametrize("method", ["enumeration", "relaxation", "branching"])
@pytest.mark.parametrize("distance", [1e-9, 1e-7, 1e-6, 1e-4])
@pytest.mark.parametrize("existing_count", [0, 2])
def test_no_exact_value_is_below_a_bound(method, distance, existing_count, monkeypatch, rng):
    if method != "enumeration":
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    gap = 0 if method == "branching" else None
    field = cd.RandomField(KERNEL)
    target = np.linspace(0, 1, 5)
    for name in ("imse", "max_variance"):
        cluster = rng.random() + distance * np.arange(4)
        existing = cluster[:existing_count]
        candidates = cluster
        if existing_count:
            candidates = 2 + rng.random(4)
        best = min(exact_value(name, [*existing, *pair], target, None) for pair in combinations(candidates, 2))
        design = cd.kriging_design(
            field, candidates, 2, criterion=name, target=target, existing=existing, effort=0.01, gap=gap
        )
        assert design.lower_bound <= best


def test_a_generalized_variance_is_charged_for_its_rounding(rng):
    field = cd.RandomField(KERNEL)
    target = np.array([-1.0, 2.0])
    for start in rng.random(10):
        pair = np.array([start, start + 1e-6])
        with localcontext(prec=DIGITS):
            errors = exact_errors(pair, target, None)
            determinant = errors[0, 0] * errors[1, 1] - errors[0, 1] ** 2
            exact = float(determinant.ln())
        design = cd.kriging_design(field, pair, 2, criterion="gv", target=target)
        assert exact - 0.01 < design.lower_bound <= exact


@pytest.mark.parametrize("twin", [0.0, 1e-6])
def test_a_pair_that_no_good_design_holds_spoils_no_proof(twin):
    field = cd.RandomField(cd.kernels.Gaussian(0.3))
    candidates = np.r_[np.linspace(0, 1, 6), twin]
    design = cd.kriging_design(field, candidates, 3, existing=[1.0])
    assert design.lower_bound == design.value
