"""One design for several fields, against all designs."""

from itertools import combinations

import limits
import literal
import numpy as np
import pytest

import convexdesign as cd
from convexdesign import kernels

KERNELS = [kernels.Exponential([0.1, 2]), 1e6 * kernels.Matern(1.5, [2, 0.2])]
NOISES = [0.05, 1e4]
FIELDS = [cd.RandomField(kernel, trend="constant", noise=noise) for kernel, noise in zip(KERNELS, NOISES, strict=True)]
POINTS = np.random.default_rng(2).random((8, 2))
TRIPLES = list(combinations(range(8), 3))


def losses_of(name, designs):
    """The table of each field's loss under each design."""
    weights = np.full(8, 1 / 8)
    values = np.zeros((len(designs), 2))
    for row, design in enumerate(designs):
        for column, (kernel, noise) in enumerate(zip(KERNELS, NOISES, strict=True)):
            values[row, column] = literal.score(name, kernel, "constant", POINTS[list(design)], noise, POINTS, weights)
    if name == "gv":
        return values - values.min(axis=0)
    return values / values.min(axis=0)


@pytest.mark.parametrize("method", ["enumeration", "search", "proof"])
@pytest.mark.parametrize("robust", ["average", "maximin"])
@pytest.mark.parametrize("name", ["imse", "gv", "max_variance"])
def test_each_field_counts_against_its_own_best(name, robust, method, monkeypatch):
    losses = losses_of(name, TRIPLES)
    values = losses.max(axis=1) if robust == "maximin" else losses.mean(axis=1)
    if method != "enumeration":
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    gap = 1e-7 if method == "proof" else None
    design = cd.kriging_design(FIELDS, POINTS, 3, criterion=name, robust=robust, gap=gap, effort=0.2)

    assert design.value == pytest.approx(values[TRIPLES.index(tuple(design.indices))])
    assert design.value == pytest.approx(values.min())
    assert design.lower_bound <= values.min() + 1e-9
    if name == "gv":
        assert design.efficiency == pytest.approx(np.exp((design.lower_bound - design.value) / 2))
    else:
        assert design.efficiency == pytest.approx(design.lower_bound / design.value)
    if method != "search":
        assert design.efficiency > 1 - 1e-5
    assert design.criterion.startswith("largest" if robust == "maximin" else "mean")


@pytest.mark.parametrize("name", ["imse", "gv", "max_variance"])
def test_a_search_in_stages_balances_the_fields_too(name, monkeypatch):
    cells = cd.grid(6, dim=2)
    options = {"criterion": name, "robust": "maximin", "effort": 0.2}
    whole = cd.kriging_design(FIELDS, cells, 4, **options)
    monkeypatch.setattr(limits.WHOLE_SEARCH_SIZE, 35)
    monkeypatch.setattr(limits.STAND_IN_SIZE, 35)
    staged = cd.kriging_design(FIELDS, cells, 4, **options)
    assert staged.value == pytest.approx(whole.value, abs=0.02)


def test_the_own_bests_keep_the_constraints():
    designs = [design for design in TRIPLES if 0 in design and 1 in design]
    design = cd.kriging_design(FIELDS, POINTS, 3, constraints=lambda w: [3 * w[:2] >= 1])
    assert design.value == pytest.approx(losses_of("imse", designs).mean(axis=1).min())


def test_the_own_bests_are_of_any_size_within_a_budget():
    cost = 1 + 2 * POINTS[:, 0]
    designs = [design for n in range(1, 6) for design in combinations(range(8), n) if cost[list(design)].sum() <= 5]
    design = cd.kriging_design(FIELDS, POINTS, cost=cost, budget=5, robust="maximin")
    assert design.value == pytest.approx(losses_of("imse", designs).max(axis=1).min())


def test_a_list_of_one_field_has_no_loss():
    cells = cd.grid(7, dim=2)
    alone = cd.kriging_design(FIELDS[0], cells, 6, effort=0.05)
    listed = cd.kriging_design(FIELDS[:1], cells, 6, effort=0.05)
    assert listed.value == pytest.approx(FIELDS[0].imse(listed.points, cells) / alone.value)
    assert listed.value <= 1 + 1e-12


def test_fields_may_read_different_columns():
    fields = [cd.RandomField(kernels.Exponential(0.5).on([axis]), noise=0.1) for axis in range(2)]
    cells = cd.grid(2, dim=2)
    assert len(cd.kriging_design(fields, cells, 3)) == 3
    with pytest.raises(cd.InputError, match="different coordinates"):
        cd.kriging_design(fields, cells, 2, min_distance=0.1)


@pytest.mark.parametrize(
    ("fields", "candidates", "options", "message"),
    [
        ([], POINTS, {"n": 2}, "empty list"),
        ([FIELDS[0], KERNELS[0]], POINTS, {"n": 2}, "give a RandomField"),
        (FIELDS, POINTS, {"n": 2, "robust": "worst"}, "choose one of"),
        (FIELDS, POINTS, {"n": 2, "criterion": sum}, "named criterion"),
        (FIELDS, POINTS, {"n": 2, "refine": True}, "refine is for one field"),
        (FIELDS, POINTS, {"target_error": 1}, "unit of one field"),
        (FIELDS, cd.Uniform(0, 1), {"n": 2}, "not a box"),
        (FIELDS, POINTS, {"n": 8, "noise": 0}, "field 0 leaves no error"),
    ],
)
def test_what_does_not_go_with_several_fields_is_named(fields, candidates, options, message):
    with pytest.raises(cd.InputError, match=message):
        cd.kriging_design(fields, candidates, **options)
