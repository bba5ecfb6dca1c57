"""Drawn small problems for `exact_design`, against all their designs.

Each draws a criterion or a combination, constraints, groups and repeats. Values are computed here from their
definitions. DRAWS in the environment sets how many there are, and FIRST_DRAW the first seed.
"""

import os
from collections.abc import Callable
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import cvxpy as cp
import limits
import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import convexdesign as cd

FIRST = int(os.environ.get("FIRST_DRAW", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DRAWS", 40)))


class Part(NamedTuple):
    """A criterion as a user declares it, and its value from the (N,) counts."""

    declared: Any
    value: Callable
    has_bounds: bool = True


class Rule(NamedTuple):
    """A constraint as a user declares it, and by how much the (N,) counts break it."""

    declared: Any
    excess: Callable
    is_linear: bool = True


class Draw:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.said = []
        self.repeats = bool(rng.random() < 0.4)
        self.n = int(rng.integers(2, 5))
        self.group_count = int(rng.integers(5, 8))
        self.labels = None
        self.size = self.group_count
        if rng.random() < 0.25:
            sizes = rng.integers(1, 3, self.group_count) if rng.random() < 0.5 else np.full(self.group_count, 2)
            self.labels = rng.permutation(np.repeat(np.arange(self.group_count), sizes))
            self.size = len(self.labels)
        self.points = rng.random((self.size, 2))
        self.designs = self.all_counts()
        # Limits are drawn around this design, so that most problems are feasible.
        self.usual = self.designs[rng.integers(len(self.designs))]

    def pick(self, *names):
        name = names[self.rng.integers(len(names))]
        self.said.append(name)
        return name

    def all_counts(self):
        choose = combinations_with_replacement if self.repeats else combinations
        chosen = choose(range(self.group_count), self.n)
        counts = np.array([np.bincount(design, minlength=self.group_count) for design in chosen])
        return counts if self.labels is None else counts[:, self.labels]

    # Criteria

    def information(self):
        kind = self.pick("D", "A", "c", "E", "G", "Phi", "matrix")
        rows = self.rng.normal(size=(self.size, 2))

        def value(counts):
            eigenvalues, axes = np.linalg.eigh((rows.T * counts / self.n) @ rows)
            if kind == "E":
                return -eigenvalues[0]
            if eigenvalues[0] < 1e-12:
                only_the_first = counts[0] == counts.sum()
                return self.n / counts[0] if kind == "c" and only_the_first else np.inf
            variances = ((rows @ axes) ** 2 / eigenvalues).sum(axis=1)
            return {
                "D": -np.log(eigenvalues).sum(),
                "A": (1 / eigenvalues).sum(),
                "c": variances[0],
                "G": variances.max(),
                "Phi": np.sqrt((eigenvalues**-2.0).mean()),
                "matrix": (1 / eigenvalues).sum() + eigenvalues.sum(),
            }[kind]

        declared = {
            "D": lambda: cd.DOptimality(rows),
            "A": lambda: cd.AOptimality(rows),
            "c": lambda: cd.COptimality(rows, rows[0]),
            "E": lambda: cd.EOptimality(rows),
            "G": lambda: cd.GOptimality(rows),
            "Phi": lambda: cd.PhiOptimality(rows, 2),
            "matrix": lambda: cd.MatrixCriterion(rows, lambda M: cp.tr_inv(M) + cp.trace(M)),
        }[kind]
        return Part(declared(), value)

    def term(self):
        costs = self.rng.normal(size=(2, self.size))
        self.said.append("term")
        declared = cd.Term(lambda w: cp.norm(costs @ w), size=self.size)
        return Part(declared, lambda counts: np.linalg.norm(costs @ counts / self.n))

    def discrepancy(self):
        self.said.append("MMD")
        gram = np.exp(-cdist(self.points, self.points) / 0.4)

        def value(counts):
            difference = counts / counts.sum() - 1 / self.size
            return difference @ gram @ difference

        return Part(cd.MMD(cd.kernels.Exponential(0.4), self.points, self.points), value)

    def kriging(self):
        kind = self.pick("IMSE", "MaxVariance", "GeneralizedVariance")
        length = self.rng.uniform(0.2, 1)
        noise = self.rng.uniform(0.02, 0.3)
        target = self.rng.random((5, 2))

        def value(counts):
            sites = np.repeat(self.points, counts, axis=0)
            measured = np.exp(-cdist(sites, sites) / length) + noise * np.eye(len(sites))
            cross = np.exp(-cdist(sites, target) / length)
            errors = np.exp(-cdist(target, target) / length) - cross.T @ np.linalg.solve(measured, cross)
            if kind == "GeneralizedVariance":
                return np.linalg.slogdet(errors)[1]
            return errors.diagonal().mean() if kind == "IMSE" else errors.diagonal().max()

        field = cd.RandomField(cd.kernels.Exponential(length), noise=noise)
        declared = getattr(cd.exact, kind)(field, self.points, target=target)
        return Part(declared, value)

    def own_criterion(self):
        self.said.append("own")
        gains = self.rng.normal(size=self.size)

        class Bumpy(cd.exact.ExactCriterion):
            size = self.size

            def value(self, indices):
                return np.cos(3 * gains[indices].sum())

        return Part(Bumpy(), lambda counts: np.cos(3 * gains @ counts), has_bounds=False)

    def part(self):
        makers = [self.information, self.kriging, self.term, self.own_criterion, self.discrepancy]
        if self.labels is not None and self.said:
            # With groups, a sum of criteria of weights that holds an MMD is normalised as a whole.
            makers.pop()
        return makers[self.rng.choice(len(makers), p=self.shares([8, 6, 2, 1, 3][: len(makers)]))]()

    @staticmethod
    def shares(odds):
        return np.array(odds) / sum(odds)

    def criterion(self):
        first = self.part()
        if self.rng.random() < 0.4 or (self.labels is not None and self.said == ["MMD"]):
            return first
        second = self.part()
        factor = 10 ** self.rng.uniform(-1, 1)
        has_bounds = first.has_bounds and second.has_bounds
        if self.pick("sum", "maximum") == "sum":
            declared = first.declared + factor * second.declared - 0.5
            return Part(declared, lambda counts: first.value(counts) + factor * second.value(counts) - 0.5, has_bounds)
        declared = cd.WorstCase([first.declared, second.declared / factor])
        return Part(declared, lambda counts: max(first.value(counts), second.value(counts) / factor), has_bounds)

    # Constraints

    def constraint(self):
        kind = self.pick("budget", "quota", "least", "caps", "required", "balance", "norm", "moved", "limit")
        n = self.n
        money = 10 ** self.rng.uniform(-4, 8)
        costs = self.rng.uniform(0.5, 2, self.size)
        some = self.rng.random(self.size) < 0.5
        # Now and then, a limit is out of reach.
        stretch = self.rng.choice([1.0, 1.1, 0.6], p=[0.4, 0.45, 0.15])
        if kind == "budget":
            budget = costs @ self.usual * stretch
            return Rule(lambda w: [n * money * costs @ w <= money * budget], lambda counts: costs @ counts - budget)
        if kind == "quota":
            quota = some @ self.usual + 0.5 * (stretch < 1)
            return Rule(lambda w: [n * some @ w == quota], lambda counts: abs(some @ counts - quota))
        if kind == "least":
            least = some @ self.usual / stretch
            return Rule(lambda w: [n * some @ w >= least], lambda counts: least - some @ counts)
        if kind == "caps":
            caps = self.usual + some
            return Rule(lambda w: [w <= caps / n], lambda counts: (counts - caps).max())
        if kind == "required":
            candidate = int(self.rng.integers(self.size))
            return Rule(lambda w: [w[candidate] >= 1 / n], lambda counts: 1 - counts[candidate])
        if kind == "balance":
            signs = self.rng.integers(-2, 3, self.size)
            total = signs @ self.usual
            return Rule(lambda w: [n * signs @ w == total], lambda counts: abs(signs @ counts - total))
        if kind == "norm":
            radius = np.linalg.norm(self.points.T @ self.usual / n) * stretch
            return Rule(
                lambda w: [cp.norm(self.points.T @ w) <= radius],
                lambda counts: np.linalg.norm(self.points.T @ counts / n) - radius,
                is_linear=False,
            )
        if kind == "moved":
            moved = cp.Variable(self.size, nonneg=True)
            return Rule(
                lambda w: [moved >= n * w - self.usual, cp.sum(moved) <= 2],
                lambda counts: np.maximum(counts - self.usual, 0).sum() - 2,
                is_linear=False,
            )
        part = self.information() if self.rng.random() < 0.5 else self.kriging()
        values = np.array([part.value(counts) for counts in self.designs])
        limit = np.median(values[np.isfinite(values)]) + 1e-4
        return Rule(part.declared <= limit, lambda counts: part.value(counts) - limit, is_linear=False)

    def spacing(self):
        self.said.append("spacing")
        distance = self.rng.uniform(0.05, 0.3)
        rules = cd.exact.Rules(self.points, min_distance=distance, repeats=self.repeats)
        return Rule(rules, lambda counts: distance - pdist(self.points[counts > 0]).min(initial=np.inf))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_design_keeps_its_constraints_and_has_a_true_value_and_bound(seed, monkeypatch):
    draw = Draw(seed)
    rng = draw.rng
    criterion = draw.criterion()
    constraints = [draw.constraint() for _ in range(rng.choice(3, p=[0.25, 0.5, 0.25]))]
    options = {"repeats": draw.repeats, "groups": draw.labels, "effort": 0.2}
    every_rule = list(constraints)
    if rng.random() < 0.2:
        every_rule.append(draw.spacing())
        options["rules"] = every_rule[-1].declared
    method = draw.pick("enumeration", "search", "search", "proof")
    if method != "enumeration":
        monkeypatch.setattr(limits.ENUMERATION_STEPS, 0)
    equal_groups = draw.labels is None or np.ptp(np.bincount(draw.labels)) == 0
    if method == "proof" and criterion.has_bounds and equal_groups:
        options["gap"] = 1e-6
    print(draw.n, draw.repeats, draw.labels, *draw.said)

    feasible = [counts for counts in draw.designs if all(rule.excess(counts) <= 1e-9 for rule in every_rule)]
    best = min(map(criterion.value, feasible), default=np.inf)
    try:
        design = cd.exact_design(criterion.declared, draw.n, [rule.declared for rule in constraints], **options)
    except cd.InfeasibleError:
        assert best == np.inf
        return
    except cd.InputError as error:
        assert best == np.inf and "is inf for every design" in str(error)
        return

    counts = np.bincount(design.indices, minlength=draw.size)
    assert any((counts == permitted).all() for permitted in feasible)
    assert design.value == pytest.approx(criterion.value(counts), rel=1e-6, abs=1e-8)
    size = 1 + abs(best)
    assert design.lower_bound is None or design.lower_bound <= best + 1e-6 * size
    if method == "enumeration" or "gap" in options:
        assert design.value <= best + 2e-5 * size
        assert design.lower_bound >= best - 2e-5 * size
