"""The values, swaps and additions of every kriging criterion, against the textbook equations."""

import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import exact, kernels

KERNEL = kernels.Matern(1.5, 0.4)
CRITERIA = {"imse": exact.IMSE, "gv": exact.GeneralizedVariance, "max_variance": exact.MaxVariance}


@pytest.mark.parametrize("target_kind", ["same", "separate", "overlapping"])
@pytest.mark.parametrize(
    ("trend", "existing_count", "noise_level"), [(None, 0, 0), ("linear", 0, 0), ("linear", 2, 1), ("constant", 3, 0)]
)
@pytest.mark.parametrize("name", CRITERIA)
def test_values_and_update_formulas_match_the_definition(name, trend, existing_count, noise_level, target_kind, rng):
    points = rng.random((11, 2))
    existing = rng.random((existing_count, 2))
    noise = noise_level * rng.random(11)
    noise[rng.random(11) >= 0.7] = 0
    targets = {
        "same": points,
        "separate": rng.random((8, 2)),
        "overlapping": np.vstack([points[:5], rng.random((4, 2))]),
    }
    at = targets[target_kind]
    target = cd.Measure(at, rng.random(len(at)))
    field = cd.RandomField(KERNEL, trend=trend)
    criterion = CRITERIA[name](field, points, target=target, existing=existing, noise=noise)

    def definition(chosen):
        sites = np.vstack([existing, points[chosen]])
        site_noise = np.r_[np.zeros(existing_count), noise[chosen]]
        return literal.score(name, KERNEL, trend, sites, site_noise, at, target.weights)

    design = np.array([7, 2, 4])
    others = np.setdiff1d(np.arange(11), design)
    assert criterion.value(design) == pytest.approx(definition(design), rel=1e-8)

    table = criterion.swap_values(design)
    for position, dropped in enumerate(design):
        expected = [definition(np.where(design == dropped, added, design)) for added in others]
        assert table[position, others] == pytest.approx(expected, rel=1e-4)

    # A score may differ from the value by a constant.
    state = criterion.search_state(design)
    offset = criterion.value(design) - state.score
    expected = [definition(np.append(design, added)) for added in others]
    assert state.additions(others) + offset == pytest.approx(expected, rel=1e-4)

    _, lows, highs = state.addition_limits(others)
    assert lows + offset == pytest.approx(expected, rel=1e-4)
    assert highs + offset == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kind", CRITERIA.values())
def test_filled_matrices_and_stand_ins_give_the_same_swaps(kind, rng):
    field = cd.RandomField(KERNEL, trend="linear")
    points = rng.random((9, 2))
    noise = rng.random(9)
    design = np.array([0, 2, 4])
    others = [6, 8]
    expected = kind(field, points, noise=noise).swap_values(design)[:, others]

    filled = kind(field, points, noise=noise)
    filled.search_guides()
    assert filled.swap_values(design)[:, others] == pytest.approx(expected)

    assert filled.traits.target_size == 9
    on_even_candidates = filled.stand_in(np.arange(0, 9, 2), 9, None)
    assert on_even_candidates.swap_values([0, 1, 2])[:, 3:] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(30))
def test_no_score_is_further_above_its_value_than_enumeration_allows(seed):
    rng = np.random.default_rng(seed)
    dim = 1 + seed % 2
    points = rng.random((20, dim))
    length = 10 ** rng.uniform(-1, 1.5)
    points[1] = points[0] + 10 ** rng.uniform(-8, -2)
    kernel = [kernels.Gaussian(length), kernels.Matern(2.5, length), kernels.EnergyDistance()][seed % 3]
    trend = ["linear", "quadratic"][rng.integers(2)]
    field = cd.RandomField(kernel, trend=trend)

    for kind in (exact.IMSE, exact.MaxVariance):
        # The target reaches far beyond the candidates, so the trend is extrapolated.
        criterion = kind(field, points, target=5 * rng.random((50, dim)))
        n = criterion.traits.least + rng.integers(-1, 3)
        design, others = np.split(np.arange(20), [n])
        _, lows, _ = criterion.search_state(design).addition_limits(others)
        values = [criterion.value([*design, added]) for added in others]
        assert (lows <= values).all()


def test_substitutes_are_drawn_by_covariance_and_target_weight(rng):
    target = cd.Measure(rng.random((6, 2)), rng.random(6))
    state = exact.IMSE(cd.RandomField(KERNEL), target).search_state(np.array([4, 1]))
    assert state.odds(1) == pytest.approx(KERNEL(target.points)[1] * target.weights)


@pytest.mark.parametrize("kind", [*CRITERIA.values(), exact.Integrals])
@pytest.mark.parametrize("variance", [1e-6, 1e6])
def test_brackets_hold_the_values_in_any_unit_and_have_the_stated_width(kind, variance, rng):
    field = cd.RandomField(variance * KERNEL, trend="linear")
    criterion = kind(field, rng.random((8, 2)), target=rng.random((6, 2)))
    state = criterion.search_state(np.arange(3))
    others = np.arange(3, 8)
    scores, lows, highs = state.addition_limits(others)

    constant = 0.0
    if kind is exact.GeneralizedVariance:
        # Its score leaves the constant out, and takes the determinant with the trend in the bordered matrix's basis.
        sites = criterion.points[:3]
        change_of_basis = np.linalg.solve(criterion._basis(sites), criterion._bordered.basis(sites))
        constant = criterion._constant + 2 * np.linalg.slogdet(change_of_basis)[1]
    values = np.array([criterion.value([0, 1, 2, added]) for added in others]) - constant
    assert (lows <= values).all()
    assert (values <= highs).all()

    _, errors, unit = state._uncertain_additions(others)
    assert (scores - lows) / unit == pytest.approx(errors.rounding, rel=1e-3, abs=0)
    assert (highs - scores) / unit == pytest.approx(errors.rounding + 2 * errors.prior, rel=1e-3, abs=0)
