"""Designs that measure a candidate several times, against the literal kriging equations."""

from itertools import combinations_with_replacement

import limits
import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign.kriging.criteria import _imse_state

KERNEL = kernels.Matern(1.5, 0.5) + kernels.Nugget(0.05)
POINTS = np.random.default_rng(3).random((5, 2))
ELSEWHERE = np.random.default_rng(4).random((4, 2))
TARGETS = {"candidates": POINTS, "elsewhere": ELSEWHERE, "some": np.vstack([POINTS[:2], ELSEWHERE])}
NOISE = np.array([0.05, 2.0, 0.4, 1.0, 0.2])
SOME_EXACT = NOISE * [0, 1, 0, 1, 1]
CRITERIA = {"imse": cd.exact.IMSE, "gv": cd.exact.GeneralizedVariance, "max_variance": cd.exact.MaxVariance}


def literal_value(name, design, target, trend="constant", noise=NOISE, kernel=KERNEL):
    """A mean of measurements at one site is one measurement with that much less noise."""
    sites, counts = np.unique(design, return_counts=True)
    weights = np.full(len(target), 1 / len(target))
    return literal.score(name, kernel, trend, POINTS[sites], noise[sites] / counts, target, weights)


@pytest.mark.parametrize("noise", [NOISE, SOME_EXACT])
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", CRITERIA)
def test_tables_of_swaps_are_exact(name, target, noise):
    target = TARGETS[target]
    field = cd.RandomField(KERNEL, trend="constant")
    criterion = CRITERIA[name](field, POINTS, target=target, noise=noise).with_repeats()
    design = np.array([0, 1, 0, 1, 2, 1])
    value = literal_value(name, design, target, noise=noise)
    assert criterion.value(design) == pytest.approx(value)

    state = criterion.search_state(design)
    assert (state.scoring == "values") == (name == "gv" and not noise.all())
    offset = value - state.score
    candidates = np.arange(5)
    for position, site in enumerate(design):
        is_other = candidates != site
        rest = np.delete(design, position)
        expected = [literal_value(name, [*rest, other], target, noise=noise) for other in candidates[is_other]]
        row = state.swaps(slice(position, position + 1), candidates, ~is_other[None])[0]
        assert row[is_other] + offset == pytest.approx(expected, rel=1e-7)
    expected = [literal_value(name, [*design, other], target, noise=noise) for other in candidates]
    assert state.additions(candidates) + offset == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("form", ["trace", "log_det"])
def test_tables_for_integrals_are_exact(form):
    criterion = cd.exact.Integrals(cd.RandomField(KERNEL), POINTS, form=form, noise=NOISE).with_repeats()
    state = criterion.search_state(np.array([1, 1, 3]))
    table = state.swaps(slice(None), slice(None), np.zeros((3, 5), bool))
    expected = [criterion.value([1, 3, other]) - criterion.value([1, 1, 3]) for other in range(5)]
    assert table[0] - state.score == pytest.approx(expected, abs=1e-9)


def test_updates_of_a_growing_design_follow_repeats(monkeypatch):
    monkeypatch.setattr(_imse_state, "_LEAST_SITES_TO_UPDATE", 1)
    criterion = cd.exact.IMSE(cd.RandomField(KERNEL, trend="constant"), POINTS, noise=NOISE).with_repeats()
    state = criterion.search_state(np.array([1, 3])).for_additions()
    for site in (1, 4, 4):
        state = state.moved(np.append(state.indices, site))
    assert state.update_count == 3
    expected = [literal_value("imse", [*state.indices, other], POINTS) for other in range(5)]
    assert state.additions(np.arange(5)) == pytest.approx(expected)


@pytest.mark.parametrize("trend", [None, "constant"])
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", CRITERIA)
def test_minorants_are_below_all_designs(name, target, trend):
    target = TARGETS[target]
    criterion = CRITERIA[name](cd.RandomField(KERNEL, trend=trend), POINTS, target=target, noise=NOISE).with_repeats()
    free = np.arange(5)
    for fixed, count in [([], 2), ([], 5), ([1, 1, 3], 3)]:
        minorant = criterion.minorant(np.array(fixed, int), free, count)
        slope = minorant.gradient(np.full(5, count / 5))
        intercept = minorant.value(np.full(5, count / 5)) - slope.sum() * count / 5
        for added in combinations_with_replacement(free, count):
            counts = np.bincount(added, minlength=5).astype(float)
            value = literal_value(name, [*fixed, *added], target, trend)
            assert minorant.value(counts) <= value + 1e-10
            assert intercept + slope @ counts <= value + 1e-10
            if name == "gv" and target is POINTS and trend is None:
                assert minorant.value(counts) == pytest.approx(value)


@pytest.mark.parametrize("method", ["enumeration", "search", "proof"])
@pytest.mark.parametrize("name", CRITERIA)
def test_the_best_design_is_found_with_more_measurements_than_candidates(name, method, monkeypatch):
    best = min(literal_value(name, design, POINTS) for design in combinations_with_replacement(range(5), 6))
    if method != "enumeration":
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    gap = 1e-6 if method == "proof" else None
    field = cd.RandomField(KERNEL, trend="constant")
    design = cd.kriging_design(field, POINTS, 6, criterion=name, noise=NOISE, repeats=True, gap=gap, effort=0.1)
    assert design.value == pytest.approx(best)
    assert design.value == pytest.approx(literal_value(name, design.indices, POINTS))
    assert design.lower_bound <= best + 1e-10
    if method != "search":
        assert design.lower_bound == pytest.approx(best, rel=1e-5)


def test_repeats_reach_an_error_that_all_candidates_once_miss():
    field = cd.RandomField(KERNEL, trend="constant")
    error = np.sqrt(literal_value("imse", np.arange(5), POINTS)) * 0.9
    design = cd.kriging_design(field, POINTS, target_error=error, noise=NOISE, repeats=True, effort=0.1)
    assert literal_value("imse", design.indices, POINTS) <= error**2
    fewer = combinations_with_replacement(range(5), len(design) - 1)
    assert min(literal_value("imse", other, POINTS) for other in fewer) > error**2
    with pytest.raises(cd.InfeasibleError, match="all 5 candidates"):
        cd.kriging_design(field, POINTS, target=ELSEWHERE, target_error=0.25, noise=NOISE, repeats=True)


@pytest.mark.parametrize("noise", [NOISE, SOME_EXACT])
def test_a_group_is_scored_exactly_when_it_is_measured_again(noise):
    criterion = cd.exact.IMSE(cd.RandomField(KERNEL, trend="constant"), POINTS, noise=noise).with_repeats()
    state = criterion.search_guides()[-1].search_state(np.array([0, 1, 0, 1]))
    groups = np.array([[0, 1], [2, 3]])
    expected = [literal_value("imse", [*state.indices, *group], POINTS, noise=noise) for group in groups]
    assert state.joint_additions(groups) == pytest.approx(expected, rel=1e-4)


def test_the_tables_of_a_subclass_are_not_trusted_with_repeats():
    class Own(cd.exact.IMSE):
        def swap_values(self, indices):
            raise AssertionError("This table is for distinct sites.")

    criterion = Own(cd.RandomField(KERNEL, trend="constant"), POINTS, noise=NOISE)
    design = cd.exact_design(criterion, 3, repeats=True)
    assert design.value == pytest.approx(literal_value("imse", design.indices, POINTS))


@pytest.mark.parametrize(
    ("candidates", "options", "message"),
    [
        (POINTS, {"repeats": True}, "repeats tell nothing"),
        (POINTS, {"repeats": True, "noise": SOME_EXACT, "allowed": SOME_EXACT == 0}, "repeats tell nothing"),
        (POINTS, {"repeats": 2}, "True or False"),
        (POINTS, {"repeats": True, "refine": True}, "repeats .* refine"),
        (POINTS, {"repeats": True, "noise": 1, "rules": cd.exact.Rules(POINTS)}, "each candidate once"),
        (cd.Uniform(0, 1), {"repeats": True}, "repeats needs a list"),
    ],
)
def test_repeats_that_make_no_sense_are_refused(candidates, options, message):
    with pytest.raises(cd.InputError, match=message):
        cd.kriging_design(cd.RandomField(KERNEL), candidates, 3, **options)
