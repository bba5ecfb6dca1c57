import pickle
import tracemalloc
from itertools import combinations

import joblib
import limits
import literal
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd
from convexdesign import kernels as k

KERNEL = k.Matern(1.5, 0.4)
FIELD = cd.RandomField(KERNEL, trend="constant")
NAMES = ["imse", "gv", "max_variance"]


def test_the_best_known_24_points(square):
    design = cd.kriging_design(square.field, square.target, n=24)
    assert design.value == pytest.approx(0.3098705, abs=5e-8)
    assert design.value == pytest.approx(square.field.imse(design.points, square.target))
    assert design.lower_bound == pytest.approx(square.field.spectrum(square.target, rank=24).residual)


def test_twenty_more_sites_on_the_meuse(meuse):
    field = cd.RandomField(k.Spherical(897, variance=0.59) + k.Nugget(0.05), trend="constant")
    assert cd.kriging_design(field, meuse.cells[:, :2], 20, existing=meuse.sites[:, :2]).value <= 0.15605


@pytest.mark.parametrize(
    ("smoothness", "reach", "best"),
    [(0.25, 0.5, 11.634140), (1, 2, -499.204684), (2, 1.5, -908.180110), (2.5, 5, -2727.70983)],
)
def test_the_best_known_generalized_variances(smoothness, reach, best):
    field = cd.RandomField(k.Matern(smoothness, reach * np.sqrt(2 * smoothness)), trend="quadratic")
    points = cd.grid(17, box=cd.Uniform([0.5, 0.5], [17.5, 17.5]))
    assert cd.kriging_design(field, points, 12, criterion="gv").value == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("enumerated", [2500, 0])
@pytest.mark.parametrize("rule", ["none", "existing", "target", "allowed", "spacing", "budget", "noise", "all"])
@pytest.mark.parametrize("name", NAMES)
def test_small_cases_match_brute_force(name, rule, enumerated, rng, monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, enumerated)
    points = rng.random((12, 2))
    groups = {
        "existing": {"existing": 1.4 * rng.random((2, 2))},
        "target": {"target": cd.Measure(rng.random((9, 2)), rng.random(9))},
        "allowed": {"allowed": points[:, 0] > 0.14},
        "spacing": {"min_distance": 0.22},
        "budget": {"cost": rng.uniform(1, 3, 12), "budget": 7.5},
        "noise": {"noise": rng.random(12) / 4},
    }
    options = {key: value for group, part in groups.items() if rule in (group, "all") for key, value in part.items()}
    existing, target = options.get("existing", points[:0]), options.get("target", cd.Measure(points))

    def score(chosen):
        new = points[chosen]
        if (
            not options.get("allowed", np.ones(12, bool))[chosen].all()
            or min(pdist(new).min(), cdist(new, existing).min(initial=9)) < options.get("min_distance", 0)
            or options.get("cost", np.zeros(12))[chosen].sum() > options.get("budget", 0)
        ):
            return np.inf
        noise = np.r_[np.zeros(len(existing)), options.get("noise", np.zeros(12))[chosen]]
        return literal.score(name, KERNEL, "linear", np.vstack([existing, new]), noise, target.points, target.weights)

    design = cd.kriging_design(cd.RandomField(KERNEL, trend="linear"), points, 4, criterion=name, **options)
    best = min(score(list(chosen)) for chosen in combinations(range(12), 4))
    assert design.value == pytest.approx(best) == score(design.indices)
    assert design.lower_bound is None or design.lower_bound <= best + 1e-9


@pytest.mark.parametrize("name", NAMES)
def test_awkward_inputs(name):
    cells, old = cd.grid(5, box=cd.Uniform([0, 0], [5, 5])).points, np.array([[0.5, 0.5], [2.5, 3.5]])
    field = cd.RandomField(k.Matern(1.5, 2), trend="linear")
    plain = cd.kriging_design(field, cells, 5, existing=old, criterion=name)
    assert cdist(plain.points, old).min() > 0
    assert cd.kriging_design(field, cells, 5, existing=np.vstack([old, old]), criterion=name).value == pytest.approx(
        plain.value
    )
    shift = np.array([5e5, 5e6])
    assert cd.kriging_design(field, cells + shift, 5, existing=old + shift, criterion=name).value == pytest.approx(
        plain.value
    )
    inside = cd.kriging_design(field, cells, 3, existing=old, allowed=cells[:, 0] > 3, criterion=name)
    assert inside.points[:, 0].min() > 3
    twice = cd.kriging_design(field, np.vstack([cells, cells]), 8, criterion=name)
    assert len(np.unique(twice.points, axis=0)) == 8
    assert sorted(cd.kriging_design(field, cells, 25, criterion=name).indices) == list(range(25))


def test_a_kernel_of_low_rank_still_gives_n_allowed_sites():
    cells = cd.grid(10, dim=2).points
    field = cd.RandomField(lambda x, y: 1 + x @ y.T)
    for name in ("imse", "max_variance"):
        design = cd.kriging_design(field, cells, 6, allowed=cells[:, 0] > 0.5, criterion=name)
        assert len(set(design.indices)) == 6 and design.points[:, 0].min() > 0.5 and 0 <= design.value < 1e-12
    with pytest.raises(cd.InputError, match="singular"):
        cd.kriging_design(field, cells, 6, criterion="gv")


def test_errors_say_which_rule_binds():
    line, field = np.arange(11), cd.RandomField(k.Matern(1.5, 3))
    assert len(cd.kriging_design(field, line, 2, existing=[5], min_distance=3)) == 2
    for n, options, message in [
        (3, {"existing": [5], "min_distance": 3}, "No 3 sites keep min_distance=3"),
        (12, {}, "only 11 distinct candidates"),
        (11, {"existing": [5]}, "not on existing sites"),
        (4, {"allowed": line < 3}, "only 3 distinct candidates are allowed"),
        (3, {"cost": line + 1, "budget": 5}, "cheapest usable sites cost 6"),
        (
            3,
            {"cost": line + 1, "budget": 11, "min_distance": 3},
            "fit budget=11 while keeping min_distance=3",
        ),
    ]:
        with pytest.raises(cd.InfeasibleError, match=message):
            cd.kriging_design(field, line, n, **options)


def test_bad_input_is_named():
    cells, linear = cd.grid(4, dim=2).points, cd.RandomField(KERNEL, trend="linear")
    for field, points, n, options, message in [
        (FIELD, cells, 0, {}, "whole number"),
        (FIELD, np.where(cells > 0.8, np.nan, cells), 2, {}, "NaN at row 3"),
        (FIELD, cells, 2, {"existing": [[0, 0, 0]]}, "2 column"),
        (FIELD, cells, 2, {"allowed": [0, 3]}, "mask of 16"),
        (FIELD, cells, 2, {"budget": 3}, "go together"),
        (FIELD, cells, 2, {"criterion": "best"}, "choose one of"),
        (FIELD, cd.Uniform(0, 1), 2, {"gap": 0.1}, "not a box"),
        (KERNEL, cells, 2, {}, "give a RandomField"),
        (linear, cells, 2, {}, "takes 3 new point"),
        (linear, cells[:4], 3, {}, "cannot identify the trend"),
        (linear, cells, 3, {"allowed": cells[:, 0] < 0.2}, "cannot identify the trend"),
    ]:
        with pytest.raises(cd.InputError, match=message):
            cd.kriging_design(field, points, n, **options)


def test_spacing_ignores_covariates_and_is_in_kilometres_on_a_sphere(rng):
    places = np.column_stack([(rng.uniform(178, 182, 150) + 180) % 360 - 180, rng.uniform(-1, 1, 150)])
    cells = np.column_stack([places, 1e4 * rng.random(150)])
    design = cd.kriging_design(cd.RandomField(k.Matern(1.5, 900).on_sphere()), cells, 6, min_distance=120, effort=0.2)
    assert 111.2 * pdist(np.column_stack([design.points[:, 0] % 360, design.points[:, 1]])).min() >= 120
    flat = cd.RandomField(k.Matern(1.5, 5).on([1]) + k.Nugget(0.1))
    assert pdist(cd.kriging_design(flat, cells, 4, min_distance=0.55, effort=0.2).points[:, [1]]).min() >= 0.55


def test_a_users_criterion_keeps_the_rules(rng):
    points = rng.random((60, 2))

    class Central:
        def value(self, indices):
            return ((points[indices] - 0.5) ** 2).sum()

    design = cd.kriging_design(FIELD, points, 5, criterion=Central(), min_distance=0.2, existing=[[0.5, 0.5]])
    assert pdist(np.vstack([design.points, [0.5, 0.5]])).min() >= 0.2
    assert design.value == Central().value(design.indices) < 0.4


def test_refinement_reaches_a_stationary_design_within_the_rules():
    cells, box = cd.grid(8, dim=2), cd.Uniform([0, 0], [1, 1])
    coarse, fine = (cd.kriging_design(FIELD, cells, 5, existing=[[0.1, 0.2]], refine=refine) for refine in (None, box))
    assert fine.indices is None and fine.lower_bound < fine.value < coarse.value
    slope = literal.gradient(lambda x: FIELD.imse(np.vstack([[0.1, 0.2], x]), cells), fine.points)
    assert slope == pytest.approx(0, abs=1e-4)
    assert pdist(cd.kriging_design(FIELD, cells, 5, min_distance=0.52, refine=box).points).min() >= 0.52


def test_workers_do_not_change_the_design_also_on_a_dask_cluster():
    from distributed import Client

    cells = cd.grid(14, dim=2)
    alone = cd.kriging_design(FIELD, cells, 9, effort=0.3)
    assert np.array_equal(pickle.loads(pickle.dumps(alone)).indices, alone.indices)
    assert np.array_equal(cd.kriging_design(FIELD, cells, 9, effort=0.3, n_jobs=2).indices, alone.indices)
    sample = cd.grid(50, dim=2)
    energy = k.Potential(KERNEL, sample, n_jobs=1).energy
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        with joblib.parallel_config(backend="dask"):
            assert np.array_equal(cd.kriging_design(FIELD, cells, 9, effort=0.3, n_jobs=2).indices, alone.indices)
            assert k.Potential(KERNEL, sample, n_jobs=2).energy == energy
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 10


def test_a_time_limit_returns_a_valid_design_and_says_so():
    design = cd.kriging_design(FIELD, cd.grid(20, dim=2), 9, min_distance=0.2, time_limit=0)
    assert design.stopped_early and "stopped early" in repr(design)
    assert pdist(design.points).min() >= 0.2 - 1e-12 and len(design) == 9


@pytest.mark.parametrize("name", NAMES)
def test_the_staged_search_nears_the_whole_one(name, rng, monkeypatch):
    points, options = (
        rng.random((1200, 2)),
        {"existing": [[0.3, 0.3]], "min_distance": 0.1, "criterion": name, "effort": 0.5},
    )
    whole = cd.kriging_design(FIELD, points, 8, **options)
    monkeypatch.setattr(limits.WHOLE_SEARCH_SIZE, 300)
    monkeypatch.setattr(limits.STAND_IN_SIZE, 300)
    staged = cd.kriging_design(FIELD, points, 8, **options)
    assert (
        staged.value
        <= whole.value + {"imse": 0.005 * whole.value, "gv": 0.05, "max_variance": 0.05 * whole.value}[name]
    )


def test_ten_of_100_000_points_need_no_square_matrix(rng):
    points = rng.random((100_000, 2))
    tracemalloc.start()
    design = cd.kriging_design(FIELD, points, 10, effort=0.03)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e9
    assert design.lower_bound < design.value == pytest.approx(FIELD.variance(design.points, points).mean())


@pytest.mark.parametrize("name", ["imse", "max_variance"])
@pytest.mark.parametrize("kernel", [k.Gaussian(3), k.Nugget()])
def test_existing_sites_that_explain_everything_or_nothing(kernel, name, rng):
    field, points, existing = cd.RandomField(kernel, trend="linear"), rng.random((150, 2)), rng.random((26, 2))
    design = cd.kriging_design(field, points, 12, existing=existing, criterion=name, effort=0.1)
    variances = field.variance(np.vstack([existing, design.points]), points)
    assert design.value == pytest.approx(variances.mean() if name == "imse" else variances.max(), abs=1e-10)


def test_a_criterion_object_must_agree_with_the_call():
    cells, old = cd.grid(6, dim=2), [[0.25, 0.25], [0.7, 0.7]]
    with pytest.raises(cd.InputError, match="existing"):
        cd.kriging_design(FIELD, cells, 3, existing=old, criterion=cd.exact.IMSE(FIELD, cells))
    with pytest.raises(cd.InputError, match="other candidates"):
        cd.kriging_design(FIELD, cells.points[::-1], 3, criterion=cd.exact.IMSE(FIELD, cells))
    built = cd.kriging_design(FIELD, cells, 2, existing=old, criterion=cd.exact.IMSE(FIELD, cells, existing=old[::-1]))
    assert built.value == pytest.approx(cd.kriging_design(FIELD, cells, 2, existing=old).value)


def test_refine_can_stay_within_the_candidates():
    cells = cd.grid(6, dim=2)
    plain, moved = (cd.kriging_design(FIELD, cells, 5, refine=refine, effort=0.1) for refine in (False, True))
    assert moved.value < plain.value and moved.indices is None
    assert cells.points.min() <= moved.points.min() and moved.points.max() <= cells.points.max()
    with pytest.raises(cd.InputError, match="Uniform"):
        cd.kriging_design(FIELD, cells, 5, refine=np.array([[0, 0], [1, 1]]))
