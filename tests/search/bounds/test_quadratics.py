"""Shifted diagonals, listed branches and the proofs that rest on them, against all designs."""

from itertools import combinations, combinations_with_replacement, product

import limits
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels
from convexdesign._support.runtime import Deadline
from convexdesign.search import branch_and_bound, declared_task
from convexdesign.search._exact_design import checked_plan
from convexdesign.search.bounds import _listing, _tree
from convexdesign.search.bounds._counts import RelaxedCounts
from convexdesign.search.bounds._quadratics import with_shifted_diagonals, written_out

POINTS = np.random.default_rng(1).random((10, 2))
KERNELS = [kernels.Exponential(0.3), kernels.Gaussian(3.0), kernels.EnergyDistance()]
ROOMS = {"distinct": np.ones(7), "repeats": np.array([1.0, 2, 1, 3, 1, 1, 2])}


def without_rows(room, total):
    return RelaxedCounts(room, total, np.zeros((0, len(room))), np.zeros(0), np.zeros(0, bool))


def all_counts(room, total):
    ranges = [range(int(most) + 1) for most in room]
    return np.array([counts for counts in product(*ranges) if sum(counts) == total], float)


def mmd_of_counts(kernel, total):
    """The squared MMD of so many runs at the first seven points, beside one run at the last."""
    share = 1 / (total + 1)
    return cd.MMD(kernel, POINTS, POINTS).restricted_to(np.arange(7), share * np.eye(10)[9], share)


@pytest.mark.parametrize("kind", ROOMS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_shifted_minorant_is_convex_and_keeps_the_values_of_designs(kernel, kind):
    room = ROOMS[kind]
    minorant = mmd_of_counts(kernel, 3)
    shifted = with_shifted_diagonals(minorant, without_rows(room, 3), 4)
    for counts in all_counts(room, 3):
        assert 0 <= minorant.value(counts) - shifted.value(counts) <= 1e-12

    even = 3 * room / room.sum()
    assert shifted.value(even) > minorant.value(even)
    hessian = shifted.hessian(even, np.arange(7))
    eigenvalues = np.linalg.eigvalsh(hessian)
    assert eigenvalues[0] >= 0
    # The total accounts for one eigenvalue of zero. A second one shows that the shifts could be no larger.
    assert eigenvalues[1] <= 1e-12

    step = np.arange(7.0)
    change = shifted.gradient(even) @ step + step @ hessian @ step / 2
    assert shifted.value(even + step) == pytest.approx(shifted.value(even) + change)


@pytest.mark.parametrize("most", [3, 1000])
@pytest.mark.parametrize("total", [1, 2, 3, 5])
@pytest.mark.parametrize("kind", ROOMS)
def test_a_listing_holds_the_lowest_designs_that_keep_the_rows(kind, total, most, monkeypatch):
    monkeypatch.setattr(_listing, "_VALUES_PER_BLOCK", 20)
    room = ROOMS[kind]
    rows = np.array([[1, 1, 1, 0, 0, 0, 0], [0.1, -0.3, 1, 0.2, 0.6, 0, 0.3]])
    row_limits = np.array([total // 2, 0.4 * total])
    relaxed = RelaxedCounts(room, total, rows, row_limits, np.array([True, False]))
    minorant = mmd_of_counts(KERNELS[0], total)

    designs = all_counts(room, total)
    terms = designs @ rows.T
    designs = designs[(terms[:, 0] == row_limits[0]) & (terms[:, 1] <= row_limits[1] + 1e-12)]
    values = np.sort([minorant.value(counts) for counts in designs])
    cutoff = (values[-1] + values[-2]) / 2

    listing = _listing.lowest_designs(written_out(minorant, relaxed, total + 1), relaxed, cutoff, most)
    listed_values = np.array([minorant.value(np.bincount(runs, minlength=7)) for runs in listing.runs])
    assert listed_values == pytest.approx(values[:-1][:most], abs=1e-13)
    assert listing.bounds == pytest.approx(listed_values, abs=1e-13)
    assert (listing.bounds < listed_values).all()
    assert listing.bound_on_others == pytest.approx(min(cutoff, values[len(listed_values)]), abs=1e-13)


def criterion_of(kind):
    rough, smooth, distance = [cd.MMD(kernel, POINTS, POINTS) for kernel in KERNELS]
    if kind == "with_imse":
        return cd.exact.IMSE(cd.RandomField(KERNELS[0], noise=0.1), POINTS) + 5 * distance
    return {"smooth": smooth, "sum": rough + 2 * distance, "maximum": cd.WorstCase([rough, 3 * distance])}[kind]


@pytest.mark.parametrize(("most_listed", "most_checked"), [(0, 2000), (30, 2), (1e6, 2000)])
@pytest.mark.parametrize(
    ("kind", "repeats"), [("smooth", False), ("sum", False), ("sum", True), ("maximum", False), ("with_imse", False)]
)
def test_a_proof_leads_from_the_worst_design_to_the_best(kind, repeats, most_listed, most_checked, monkeypatch):
    monkeypatch.setattr(_listing, "_MOST_LISTED_DESIGNS", most_listed)
    monkeypatch.setattr(_tree, "_MOST_CHECKED_DESIGNS", most_checked)
    is_early = np.arange(10) < 3
    search = declared_task(
        criterion_of(kind),
        lambda w: [3 * is_early @ w == 2],
        checked_plan(3, 1, 1, False),
        np.random.default_rng(0),
        Deadline(),
        repeats=repeats,
    ).search
    choose = combinations_with_replacement if repeats else combinations
    designs = [np.array(design) for design in choose(range(10), 3) if is_early[list(design)].sum() == 2]
    designs.sort(key=search.criterion.value)
    best = search.criterion.value(designs[0])

    found, bound = branch_and_bound(search.criterion, search.rules, designs[-1], None, 1e-6, abs, Deadline(), 1, False)
    assert found.tolist() == designs[0].tolist()
    assert (1 - 1e-6) * best <= bound <= best


def test_groups_are_proved(monkeypatch):
    monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    mmd = cd.MMD(KERNELS[0], POINTS, POINTS)
    labels = np.arange(10) % 5
    best = min(mmd.value(np.isin(labels, pair) / 4) for pair in combinations(range(5), 2))
    design = cd.exact_design(mmd, 2, groups=labels, gap=1e-6, effort=0.05)
    assert (1 - 1e-6) * best <= design.lower_bound <= best


def test_many_ties_end_a_proof_with_a_bound_below_them():
    # Each of the 10,000 best designs takes one row at every level, and no gap below the rounding can be closed.
    table = np.repeat([0.0, 1, 2, 3], 10)
    design = cd.mmd_design(kernels.Gaussian(1.0), table + 1e-6, 4, candidates=table, gap=0, effort=0.05)
    assert design.points[:, 0].tolist() == [0, 1, 2, 3]
    assert design.value - 1e-13 <= design.lower_bound < design.value


def test_six_of_forty_rows_are_proved_in_one_branch_by_every_route(rng, monkeypatch):
    monkeypatch.setattr(_tree, "_split", lambda *arguments: pytest.fail("The root was split."))
    table = rng.random((40, 2))
    kernel = kernels.Gaussian(1.0)
    problem = cd.DesignProblem(cd.MMD(kernel, table, table))
    options = {"gap": 1e-6, "effort": 0.01}
    designs = [
        cd.mmd_design(kernel, table, 6, **options),
        cd.exact_design(problem.objective, 6, **options),
        cd.round_design(problem, np.full(40, 1 / 40), 6, repeats=False, **options),
    ]
    for design in designs:
        assert design.indices.tolist() == designs[0].indices.tolist()
        assert design.efficiency >= 1 - 1e-6
