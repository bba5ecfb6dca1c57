import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact

KERNEL = cd.kernels.Matern(1.5, 0.4)
KINDS = {"imse": exact.IMSE, "gv": exact.GeneralizedVariance, "max_variance": exact.MaxVariance}


@pytest.mark.parametrize("apart", ["same", "separate", "overlapping"])
@pytest.mark.parametrize(
    ("trend", "old", "noisy"), [(None, 0, 0), ("linear", 0, 0), ("linear", 2, 1), ("constant", 3, 0)]
)
@pytest.mark.parametrize("name", KINDS)
def test_values_and_update_formulas_match_the_definition(name, trend, old, noisy, apart, rng):
    points, existing, noise = (
        rng.random((11, 2)),
        rng.random((old, 2)),
        noisy * rng.random(11) * (rng.random(11) < 0.7),
    )
    at = {
        "same": points,
        "separate": rng.random((8, 2)),
        "overlapping": np.vstack([points[:5], rng.random((4, 2))]),
    }[apart]
    target, design = cd.Measure(at, rng.random(len(at))), np.array([7, 2, 4])
    criterion = KINDS[name](cd.RandomField(KERNEL, trend=trend), points, target=target, existing=existing, noise=noise)

    def definition(chosen):
        sites, variances = np.vstack([existing, points[chosen]]), np.r_[np.zeros(old), noise[chosen]]
        return literal.score(name, KERNEL, trend, sites, variances, at, target.weights)

    assert criterion.value(design) == pytest.approx(definition(design), rel=1e-8)
    others = np.setdiff1d(np.arange(11), design)
    expected = [[definition(np.where(design == out, new, design)) for new in others] for out in design]
    assert criterion.swap_values(design)[:, others] == pytest.approx(np.array(expected), rel=1e-4)
    state = criterion.search_state(design)
    added = state.additions(others) + criterion.value(design) - state.score
    assert added == pytest.approx([definition(np.append(design, new)) for new in others], rel=1e-4)


def test_pruned_tables_find_each_rows_best_improvement(rng):
    criterion, design = (
        exact.MaxVariance(cd.RandomField(KERNEL, trend="constant"), rng.random((80, 2))),
        np.arange(7),
    )
    blocked = (rng.random((7, 80)) < 0.3) | (np.arange(80) < 7)
    full, pruned = (
        np.where(blocked, np.inf, t).min(axis=1)
        for t in (
            criterion.swap_values(design),
            criterion.search_state(design).swaps(slice(None), slice(None), blocked),
        )
    )
    now = criterion.value(design)
    assert np.minimum(pruned, now) == pytest.approx(np.minimum(full, now))


def test_the_truncated_criterion_is_the_papers(rng):
    field, target, design = (
        cd.RandomField(KERNEL),
        cd.Measure(rng.random((30, 2)), rng.random(30)),
        np.arange(5),
    )
    criterion, spectrum = exact.IMSE(field, target, rank=8), field.spectrum(target, rank=8)
    loads = spectrum(target.points[design]) * spectrum.eigenvalues
    expected = spectrum.eigenvalues.sum() - np.trace(loads.T @ np.linalg.solve(KERNEL(target.points[design]), loads))
    assert criterion.value(design) == pytest.approx(expected)
    assert criterion.swap_values([0, 1, 2, 3, 9])[4, 4] == pytest.approx(expected)


def test_swaps_stay_accurate_for_very_smooth_kernels(rng):
    criterion = exact.IMSE(cd.RandomField(cd.kernels.Gaussian(1.0)), cd.grid(15, dim=2))
    design = cd.heuristics.exchange(criterion, 20).indices
    other = np.setdiff1d(np.arange(225), design)[::20]
    assert criterion.value(design) < 1e-6
    expected = [criterion.value(np.r_[new, design[1:]]) for new in other]
    assert criterion.swap_values(design)[0, other] == pytest.approx(expected, rel=1e-2)


def test_known_mean_generalized_variance_is_maximum_entropy(rng):
    points = rng.random((12, 2))
    criterion, first, second = exact.GeneralizedVariance(cd.RandomField(KERNEL), points), [0, 1, 2], [3, 4, 5]
    ratio = np.linalg.det(KERNEL(points[first])) / np.linalg.det(KERNEL(points[second]))
    assert criterion.efficiency(first, second) == pytest.approx(np.sqrt(ratio))
    mean = exact.IMSE(cd.RandomField(KERNEL), points)
    assert mean.efficiency(first, second) == mean.value(second) / mean.value(first)


def test_a_singular_target_leaves_the_constant_out_and_says_so():
    kernel, points = cd.kernels.Gaussian(0.5), cd.grid(12, dim=2).points
    design = cd.kriging_design(cd.RandomField(kernel), points, 5, criterion="gv")
    assert "up to a constant" in repr(design)
    assert design.value == pytest.approx(-np.linalg.slogdet(kernel(design.points))[1])


def test_rules_match_their_definition(rng):
    points, cost, allowed = rng.integers(0, 6, (25, 2)), rng.random(25), rng.random(25) < 0.8
    rules = exact.Rules(points, existing=[[2, 2]], allowed=allowed, min_distance=2, cost=cost, budget=1.6)

    def legal(design):
        sites = np.vstack([points[design], [2, 2]])
        gaps = np.linalg.norm(sites[:, None] - sites, axis=2)[np.triu_indices(4, 1)]
        return allowed[design].all() and gaps.min() >= 2 and cost[design].sum() <= 1.6

    design = rules.random_design(3, rng)
    blocked = rules.blocked_swaps(design, slice(None), slice(None))
    for position, new in np.ndindex(3, 25):
        trial = np.where(np.arange(3) == position, new, design)
        assert rules.permits(trial) == legal(trial)
        assert blocked[position, new] == (not legal(trial) or new in design)
