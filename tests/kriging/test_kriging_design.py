"""`kriging_design` finds the best designs that are known, and copes with awkward fields and sites."""

from itertools import combinations

import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import kernels

KERNEL = kernels.Matern(1.5, 0.4)
FIELD = cd.RandomField(KERNEL, trend="constant")
CRITERIA = ["imse", "gv", "max_variance"]


def test_the_best_known_24_points(square):
    design = cd.kriging_design(square.field, square.target, n=24)
    assert design.value == pytest.approx(0.3098705, abs=5e-8)
    assert design.value == pytest.approx(square.field.imse(design.points, square.target))
    assert design.lower_bound == pytest.approx(square.field.spectrum(square.target, rank=24).residual)


def test_twenty_more_sites_on_the_meuse(meuse):
    field = cd.RandomField(kernels.Spherical(897, variance=0.59) + kernels.Nugget(0.05), trend="constant")
    design = cd.kriging_design(field, meuse.cells[:, :2], 20, existing=meuse.sites[:, :2])
    assert design.value <= 0.15605


@pytest.mark.parametrize(
    ("smoothness", "reach", "best"),
    [(0.25, 0.5, 11.634140), (1, 2, -499.204684), (2, 1.5, -908.180110), (2.5, 5, -2727.70983)],
)
def test_the_best_known_generalized_variances(smoothness, reach, best):
    kernel = kernels.Matern(smoothness, reach * np.sqrt(2 * smoothness))
    field = cd.RandomField(kernel, trend="quadratic")
    points = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5]))
    design = cd.kriging_design(field, points, 12, criterion="gv")
    assert design.value == pytest.approx(best, abs=1e-5)


def options_for(rule, points, rng):
    """The arguments of one rule, or of "all" or "none" of them."""
    options_by_rule = {
        "existing": {"existing": 1.4 * rng.random((2, 2))},
        "target": {"target": cd.Measure(rng.random((9, 2)), rng.random(9))},
        "allowed": {"allowed": points[:, 0] > 0.14},
        "spacing": {"min_distance": 0.22},
        "budget": {"cost": rng.uniform(1, 3, 12), "budget": 7.5},
        "noise": {"noise": rng.random(12) / 4},
    }
    options = {}
    for name, arguments in options_by_rule.items():
        if rule in (name, "all"):
            options.update(arguments)
    return options


def literal_value(name, points, chosen, options):
    """The textbook value of a design under a linear trend, or infinity if it breaks a rule."""
    sites = points[chosen]
    existing = options.get("existing", points[:0])
    if "allowed" in options and not options["allowed"][chosen].all():
        return np.inf
    if "budget" in options and options["cost"][chosen].sum() > options["budget"]:
        return np.inf
    distances = np.r_[pdist(sites), cdist(sites, existing).ravel()]
    if distances.min() < options.get("min_distance", 0):
        return np.inf

    target = options.get("target", cd.Measure(points))
    candidate_noise = options.get("noise", np.zeros(len(points)))
    noise = np.r_[np.zeros(len(existing)), candidate_noise[chosen]]
    return literal.score(name, KERNEL, "linear", np.vstack([existing, sites]), noise, target.points, target.weights)


@pytest.mark.parametrize("enumeration_steps", [2500, 0])
@pytest.mark.parametrize("rule", ["none", "existing", "target", "allowed", "spacing", "budget", "noise", "all"])
@pytest.mark.parametrize("name", CRITERIA)
def test_small_cases_match_brute_force(name, rule, enumeration_steps, rng, monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, enumeration_steps)
    points = rng.random((12, 2))
    options = options_for(rule, points, rng)
    best = min(literal_value(name, points, list(chosen), options) for chosen in combinations(range(12), 4))

    design = cd.kriging_design(cd.RandomField(KERNEL, trend="linear"), points, 4, criterion=name, **options)
    assert design.value == pytest.approx(best)
    assert literal_value(name, points, design.indices, options) == pytest.approx(best)
    assert design.lower_bound is None or design.lower_bound <= best + 1e-9


@pytest.mark.parametrize("name", CRITERIA)
def test_awkward_inputs(name):
    cells = cd.grid(5, box=cd.Uniform([0, 0], [5, 5])).points
    existing = np.array([[0.5, 0.5], [2.5, 3.5]])
    field = cd.RandomField(kernels.Matern(1.5, 2), trend="linear")

    plain = cd.kriging_design(field, cells, 5, existing=existing, criterion=name)
    assert cdist(plain.points, existing).min() > 0

    repeated_existing = cd.kriging_design(field, cells, 5, existing=np.vstack([existing, existing]), criterion=name)
    assert repeated_existing.value == pytest.approx(plain.value)

    shift = np.array([5e5, 5e6])
    shifted = cd.kriging_design(field, cells + shift, 5, existing=existing + shift, criterion=name)
    assert shifted.value == pytest.approx(plain.value)

    eastern = cd.kriging_design(field, cells, 3, existing=existing, allowed=cells[:, 0] > 3, criterion=name)
    assert eastern.points[:, 0].min() > 3

    repeated_candidates = cd.kriging_design(field, np.vstack([cells, cells]), 8, criterion=name)
    assert len(np.unique(repeated_candidates.points, axis=0)) == 8

    everything = cd.kriging_design(field, cells, 25, criterion=name)
    assert sorted(everything.indices) == list(range(25))


def test_a_kernel_of_low_rank_still_gives_n_allowed_sites():
    cells = cd.grid(10, dim=2).points
    field = cd.RandomField(lambda x, y: 1 + x @ y.T)
    for name in ("imse", "max_variance"):
        design = cd.kriging_design(field, cells, 6, allowed=cells[:, 0] > 0.5, criterion=name)
        assert len(set(design.indices)) == 6
        assert design.points[:, 0].min() > 0.5
        assert 0 <= design.value < 1e-12
    with pytest.raises(cd.InputError, match="singular"):
        cd.kriging_design(field, cells, 6, criterion="gv")


@pytest.mark.parametrize(("name", "summary"), [("imse", np.mean), ("max_variance", np.max)])
@pytest.mark.parametrize("kernel", [kernels.Gaussian(3), kernels.Nugget()])
def test_existing_sites_that_explain_everything_or_nothing(kernel, name, summary, rng):
    field = cd.RandomField(kernel, trend="linear")
    points = rng.random((150, 2))
    existing = rng.random((26, 2))
    design = cd.kriging_design(field, points, 12, existing=existing, criterion=name, effort=0.1)
    variances = field.variance(np.vstack([existing, design.points]), points)
    assert design.value == pytest.approx(summary(variances), abs=1e-10)


def test_refinement_reaches_a_stationary_design_within_the_rules():
    cells = cd.grid(8, dim=2)
    box = cd.Uniform([0, 0], [1, 1])
    existing = [[0.1, 0.2]]
    on_cells = cd.kriging_design(FIELD, cells, 5, existing=existing, refine=None)
    refined = cd.kriging_design(FIELD, cells, 5, existing=existing, refine=box)
    assert refined.indices is None
    assert refined.lower_bound < refined.value < on_cells.value

    gradient = literal.gradient(lambda sites: FIELD.imse(np.vstack([existing, sites]), cells), refined.points)
    assert gradient == pytest.approx(0, abs=1e-4)

    spaced = cd.kriging_design(FIELD, cells, 5, min_distance=0.52, refine=box)
    assert pdist(spaced.points).min() >= 0.52


def test_refine_can_stay_within_the_candidates():
    cells = cd.grid(6, dim=2)
    on_cells = cd.kriging_design(FIELD, cells, 5, refine=False, effort=0.1)
    refined = cd.kriging_design(FIELD, cells, 5, refine=True, effort=0.1)
    assert refined.value < on_cells.value
    assert refined.indices is None
    assert refined.points.min() >= cells.points.min()
    assert refined.points.max() <= cells.points.max()
    with pytest.raises(cd.InputError, match="Uniform"):
        cd.kriging_design(FIELD, cells, 5, refine=np.array([[0, 0], [1, 1]]))
