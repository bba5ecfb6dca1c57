"""Tables of transfers agree with values that are computed afresh: in batches, without formulas, and at singular M."""

import numpy as np
import pytest

import convexdesign as cd
from convexdesign.criteria import LARGEST_VALUED_TABLE, CriterionList
from convexdesign.criteria.information import _base, _batches

SIZE = 7
MODELS = 9
EVERY = np.arange(SIZE)
SOURCES = np.array([4, 0, 2])
DESIGNS = {
    "regular": np.array([0.1, 0.2, 0.3, 0.1, 0.2, 0.1, 0]),
    "saturated": np.array([0.25, 0, 0.25, 0, 0.5, 0, 0]),
    "singular": np.array([0.5, 0, 0, 0, 0.5, 0, 0]),
}
QUADRATIC = np.vander([-1, -0.7, 0, 0.2, 1, 0.5, 0.8], 3)

# Each makes one criterion of a list, from a random generator.
KINDS = {
    "D": lambda rng: 2 * cd.DOptimality(rng.normal(size=(SIZE, 3))) + 1,
    "A of two responses": lambda rng: cd.AOptimality(rng.normal(size=(SIZE, 2, 3))) / 3,
    "D of a subset": lambda rng: cd.DOptimality(rng.normal(size=(SIZE, 3)), parameters=[0, 2]),
    "D of one model": lambda rng: cd.DOptimality(QUADRATIC, parameters=[rng.integers(3)]),
    "c of one model": lambda rng: rng.uniform(1, 2) * cd.COptimality(QUADRATIC, np.eye(3)[rng.integers(3)]),
    "A of one model of two responses": lambda rng: cd.AOptimality(
        np.stack([QUADRATIC, QUADRATIC**2], axis=1), parameters=rng.normal(size=(2, 3))
    ),
    "one model with other priors": lambda rng: cd.AOptimality(cd.LinearModel(QUADRATIC, prior_precision=rng.random(3))),
}


def afresh(criterion, weights, sources, amounts):
    table = np.empty((len(sources), len(weights)))
    for i, j in np.ndindex(table.shape):
        moved = weights.copy()
        moved[sources[i]] -= amounts[i]
        moved[j] += amounts[i]
        table[i, j] = criterion.value(moved)
    return table


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", KINDS)
def test_batches_give_what_their_criteria_give(kind, design, rng, monkeypatch):
    monkeypatch.setattr(_batches, "_TABLE_BLOCK_ENTRIES", 100)
    parts = [KINDS[kind](rng) for _ in range(MODELS)]
    parts.insert(3, cd.penalties.Ridge())
    weights = DESIGNS[design]
    move = (weights, SOURCES, EVERY, weights[SOURCES])
    values = np.array([part.value(weights) for part in parts])
    tables = np.array([afresh(part, weights, SOURCES, weights[SOURCES]) for part in parts])

    listed = CriterionList(parts)
    assert listed.values(weights) == pytest.approx(values)
    assert listed.transfer_values(*move) == pytest.approx(tables)
    worst = cd.WorstCase(parts)
    assert worst.value(weights) == pytest.approx(values.max())
    assert worst.transfer_values(*move) == pytest.approx(tables.max(axis=0))
    total = sum(parts)
    assert len(total.restricted_to(EVERY, np.zeros(SIZE)).parts) == 2
    assert total.value(weights) == pytest.approx(values.sum())
    assert total.transfer_values(*move) == pytest.approx(tables.sum(axis=0))


@pytest.mark.parametrize("kind", KINDS)
def test_batches_have_the_derivatives_of_their_criteria(kind, rng):
    parts = [cd.penalties.Ridge()] + [KINDS[kind](rng) for _ in range(MODELS)]
    weights = DESIGNS["regular"]
    gradients = np.array([part.gradient(weights) for part in parts])
    members = np.array([5, 0, 1])
    assert CriterionList(parts).slopes(weights, members, SOURCES) == pytest.approx(gradients[np.ix_(members, SOURCES)])

    total = sum(parts[1:]).restricted_to(EVERY, np.zeros(SIZE))
    assert total.gradient(weights) == pytest.approx(gradients[1:].sum(axis=0))
    many = np.tile(EVERY, 20)  # A factor is given only for a large block.
    hessian = sum(part.hessian(weights, many) for part in parts[1:])
    diagonal, factor = total.hessian_factor(weights, many)
    assert np.allclose(total.hessian(weights, many), hessian)
    assert np.allclose(np.diag(diagonal) + factor @ factor.T, hessian)


def test_a_batch_is_finite_at_a_singular_matrix_if_its_criteria_are():
    slope = cd.COptimality(QUADRATIC, [0, 1, 0])
    total = sum([slope] * MODELS)
    ends = DESIGNS["singular"]
    assert total.value(ends) == pytest.approx(MODELS)
    assert total.gradient(ends) == pytest.approx(MODELS * slope.gradient(ends))


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("kind", [cd.EOptimality, cd.GOptimality, lambda F: cd.PhiOptimality(F, 2, parameters=[1])])
def test_criteria_without_a_formula_give_small_tables(kind, design, monkeypatch):
    monkeypatch.setattr(_base, "_EXCHANGED_ENTRIES", 50)
    criterion = kind(QUADRATIC)
    weights = DESIGNS[design]
    table = criterion.transfer_values(weights, SOURCES, EVERY, weights[SOURCES])
    assert table == pytest.approx(afresh(criterion, weights, SOURCES, weights[SOURCES]))

    large = (weights, SOURCES, np.zeros(LARGEST_VALUED_TABLE, int), weights[SOURCES])
    assert criterion.transfer_values(*large) is None
    assert CriterionList([cd.DOptimality(QUADRATIC), criterion]).transfer_values(*large) is None


@pytest.mark.parametrize(
    "penalty", [cd.penalties.Entropy(), cd.penalties.TotalVariation(cd.grid(3, dim=2).points[:SIZE])]
)
def test_the_tables_of_penalties_that_are_not_quadratic(penalty):
    weights = DESIGNS["regular"]
    amounts = weights[SOURCES] * [1, 0.5, 2]
    table = penalty.transfer_values(weights, SOURCES, EVERY, amounts)
    assert table == pytest.approx(afresh(penalty, weights, SOURCES, amounts))


def test_few_nonzero_weights_need_only_their_rows_of_the_kernel(rng):
    nodes = rng.random((200, 2))
    matern = cd.kernels.Matern(1.5, 0.3)
    sizes = []

    def kernel(x, y):
        sizes.append(len(x) * len(y))
        return matern(x, y)

    energy = cd.Energy(kernel, nodes)
    weights = np.zeros(200)
    weights[SOURCES] = [0.2, 0.3, 0.5]
    gram = matern(nodes)
    expected = afresh(cd.Energy(matern, nodes), weights, SOURCES, weights[SOURCES])
    assert energy.value(weights) == pytest.approx(weights @ gram @ weights)
    assert energy.gradient(weights) == pytest.approx(2 * gram @ weights)
    assert max(sizes) <= 3 * 200
    assert energy.transfer_values(weights, SOURCES, np.arange(200), weights[SOURCES]) == pytest.approx(expected)

    # Asked often, it forms the whole matrix once and then leaves the kernel alone.
    for _ in range(100):
        energy.gradient(weights)
    sizes.clear()
    assert energy.gradient(weights) == pytest.approx(2 * gram @ weights)
    assert not sizes
