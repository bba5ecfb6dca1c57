"""Drawn convex problems in any units, against the same written by hand in CVXPY in plain ones.

DRAWS in the environment sets how many there are, and FIRST_DRAW the first seed.
"""

import os
import warnings
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pytest

import convexdesign as cd

FIRST = int(os.environ.get("FIRST_DRAW", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("DRAWS", 60)))
AWKWARD = (96, 110, 844, 1080, 1144)  # They defeat Clarabel, overflow, or end a rounding error outside a domain.


class Function(NamedTuple):
    """One convex function: as a user declares it, in CVXPY on plain weights, and in numbers on those."""

    declared: Any
    plain: Any
    number: Any


class Draw:
    """The user's weights are `units` times the plain ones, in shuffled order."""

    def __init__(self, seed, size=None, domain=None):
        self.rng = rng = np.random.default_rng(seed)
        self.domain = domain or rng.choice(["simplex", "nonnegative", "affine", "free"], p=[0.5, 0.3, 0.1, 0.1])
        self.size = size = size or int(rng.integers(8, 30) if rng.random() < 0.8 else rng.integers(160, 260))
        self.signed, self.summed = self.domain in ("affine", "free"), self.domain in ("simplex", "affine")
        self.fitting = self.signed or rng.random() < 0.25
        self.units = np.full(size, 1.0 if self.summed else self.unit())
        if self.fitting and not self.summed and rng.random() < 0.4:
            self.units = self.units * 10.0 ** rng.uniform(-4, 4, size)
        self.order, self.inside = rng.permutation(size), rng.dirichlet(np.full(size, 3.0))
        self.lifts, self.said = [], []

    def unit(self):
        return 10.0 ** self.rng.uniform(-8, 8) if self.rng.random() < 0.6 else 1.0

    def money(self):
        return 10.0 ** self.rng.uniform(0, 9)

    def pick(self, *names):
        self.said.append(name := names[self.rng.integers(len(names))])
        return name

    def row(self, plain):
        """Coefficients of the user's weights."""
        return (plain / self.units)[..., self.order]

    def plain_of(self, w):
        return cp.multiply(1 / self.units, w[np.argsort(self.order)])

    def information(self, kinds=("A", "D", "E", "G", "I", "c", "Ds", "Phi", "Phi")):
        rng, kind = self.rng, self.pick(*kinds)
        width, rank = int(rng.integers(1 + (kind == "Ds"), 5)), 1 + (rng.random() < 0.2)
        rows = rng.normal(size=(self.size, rank, width))
        if rank == 1 and rng.random() < 0.4:
            rows = np.vander(np.linspace(-1, 1, self.size), width)[:, None]
        prior = rng.uniform(0, 0.3, width) * (rng.random() < 0.3)
        columns = np.array([self.unit() for _ in range(width)]) if kind != "E" else np.full(width, self.unit())
        factors = (rows * columns / np.sqrt(self.units)[:, None, None])[self.order]
        model = cd.LinearModel(factors[:, 0] if rank == 1 else factors, prior_precision=prior * columns**2)
        outer, at = np.einsum("nri,nrj->ijn", rows, rows).reshape(-1, self.size), rng.normal(size=(4, width))

        def matrix(u):
            return cp.reshape(outer @ u, (width, width), order="C") + np.diag(prior)

        def of_covariance(function, wanted):
            def number(u):
                values, axes = np.linalg.eigh((outer @ u).reshape(width, width) + np.diag(prior))
                kept = values > 1e-12 * max(values[-1], 1e-300)
                if np.abs(wanted @ axes[:, ~kept]).max(initial=0) > 1e-6:
                    return np.inf
                root = wanted @ axes[:, kept] / np.sqrt(values[kept])
                return function(root @ root.T)

            return number

        def bounded(u, wanted):
            covariance = cp.Variable((len(wanted),) * 2, symmetric=True)
            self.lifts.append(cp.bmat([[matrix(u), wanted.T], [wanted, covariance]]) >> 0)
            return covariance

        every, last = np.eye(width), np.eye(width)[-1:]
        if kind == "D":
            declared = cd.DOptimality(model) + 2 * np.log(columns).sum()
            return Function(
                declared, lambda u: -cp.log_det(matrix(u)), of_covariance(lambda c: np.linalg.slogdet(c)[1], every)
            )
        if kind == "Ds":

            def plain(u):
                precision = cp.Variable()
                self.lifts.append(matrix(u) - precision * last.T @ last >> 0)
                return -cp.log(precision)

            declared = cd.DOptimality(model, parameters=last * columns)
            return Function(declared, plain, of_covariance(lambda c: np.log(c[0, 0]), last))
        if kind == "E":
            least = lambda u: -np.linalg.eigvalsh((outer @ u).reshape(width, width) + np.diag(prior))[0]  # noqa: E731
            return Function(cd.EOptimality(model) / columns[0] ** 2, lambda u: -cp.lambda_min(matrix(u)), least)
        declared, wanted, plain, number = {
            "A": (lambda: cd.AOptimality(model, parameters=np.diag(columns)), every, cp.trace, np.trace),
            "G": (
                lambda: cd.GOptimality(model, at=at * columns),
                at,
                lambda c: cp.max(cp.diag(c)),
                lambda c: c.diagonal().max(),
            ),
            "I": (lambda: cd.IOptimality(model, at=at * columns), at / 2, cp.trace, np.trace),
            "c": (lambda: cd.COptimality(model, rows[3, 0] * columns), rows[3, :1], cp.trace, np.trace),
            "Phi": (
                lambda: cd.PhiOptimality(model, 2, parameters=np.diag(columns)),
                every / width**0.25,
                lambda c: cp.norm(c, "fro"),
                np.linalg.norm,
            ),
        }[kind]
        return Function(declared(), lambda u: plain(bounded(u, wanted)), of_covariance(number, wanted))

    def misfit(self):
        rng = self.rng
        matrix = rng.normal(size=(int(rng.integers(3, self.size + 10)), self.size))
        data, unit = matrix @ self.inside + 0.3 * rng.normal(size=len(matrix)), self.unit()
        self.said.append("misfit")
        declared = cd.Misfit(self.row(matrix) * unit, data * unit, noise=unit**2)
        declared += cd.Misfit(self.row(0.3 * np.eye(self.size)), np.zeros(self.size))
        return self.same(declared, lambda u: cp.sum_squares(matrix @ u - data) + 0.09 * cp.sum_squares(u))

    def same(self, declared, plain):
        return Function(declared, plain, lambda u: float(plain(cp.Constant(u)).value))

    def term(self):
        rng, size, inside = self.rng, self.size, self.inside
        cost, root, unit = rng.random(size), rng.normal(size=(3, size)), self.unit()
        forms = {  # Each is homogeneous in `s`, which a user's units bring in.
            "linear": lambda u, s: (s * cost) @ u / s,
            "squares": lambda u, s: cp.sum_squares(s * u) / s**2,
            "square": lambda u, s: cost @ cp.square(s * (u - inside)) / s**2,
            "quad_form": lambda u, s: cp.quad_form(u, s * (root.T @ root), assume_PSD=isinstance(s, int)) / s,
            "norm1": lambda u, s: cp.norm1(s * (u - inside)) / s,
            "norm2": lambda u, s: cp.norm(s * (root @ u - 0.1)) / s,
            "norm3": lambda u, s: cp.pnorm(s * u, 3) / s,
            "max": lambda u, s: cp.max(s * u) / s,
            "steps": lambda u, s: cp.tv(s * u) / s,
            "huber": lambda u, s: cp.sum(cp.huber(root @ u, 0.1)),
            "log_sum_exp": lambda u, s: cp.log_sum_exp(root @ u),
            "entropy": lambda u, s: cp.sum(cp.kl_div(s * u, s * inside)) / s,
            "inv_pos": lambda u, s: cp.inv_pos(s * (cost @ u + 0.1)) * s,
        }
        kink = cost @ inside * rng.uniform(0.7, 1.3)
        priced = {  # These hold a constant, in a sum of money `s`.
            "least charge": lambda u, s: cp.maximum((s * cost) @ u, s * kink) / s,
            "capped reward": lambda u, s: -3 * cp.minimum((s * cost) @ u, s * kink) / s,
            "overtime": lambda u, s: cp.sum(cp.pos(s * u - s * inside)) / s,
            "scaled huber": lambda u, s: cp.sum(cp.huber(s * (root @ u), s * 0.1)) / s**2,
            "utility": lambda u, s: np.log(s) - cp.log1p(s * (cost @ u + 1) - 1),
            "wealth": lambda u, s: -cp.sqrt(s * (cost @ u + 1)) / s**0.5,
        }
        forms |= priced
        name = self.pick(*forms, "own variable", "own bonus")
        if name in priced:
            unit = self.money()
        if name == "own bonus":
            return self.own_bonus(cost, kink)
        if name == "own variable":
            declared = cd.Term(lambda w: cp.sum_squares(root @ self.plain_of(w) - cp.Variable()), size=size)
            return self.same(declared, lambda u: cp.sum_squares((root - root.mean(axis=0)) @ u))
        return self.same(cd.Term(lambda w: forms[name](self.plain_of(w), unit), size=size), lambda u: forms[name](u, 1))

    def own_bonus(self, cost, cap):
        """A reward of a bounded variable, and a charge for each unit that it exceeds the takings by."""
        money = self.money()

        def declared(w):
            bonus = cp.Variable(bounds=[0, money * cap])
            return (2 * cp.pos(bonus - (money * cost) @ self.plain_of(w)) - bonus) / money

        def plain(u):
            return cp.maximum(-cap, cp.maximum(-cost @ u, -2 * cost @ u))

        return self.same(cd.Term(declared, size=self.size), plain)

    def priced_constraint(self, name, cost):
        """A budget in a sum of money, with a constant inside an atom or with a bounded further variable."""
        money = self.money()
        spent = cost @ self.inside
        least = spent * self.rng.uniform(0.7, 1.1)
        limit = spent * self.rng.uniform(0.95, 1.2)

        def bill(w):
            return (money * cost) @ self.plain_of(w)

        if name == "minimum charge":
            return self.same(
                lambda w: cp.maximum(bill(w), money * least) + money * self.plain_of(w)[0] <= money * limit,
                lambda u: cp.maximum(cost @ u, least) + u[0] - limit,
            )
        if name == "loan":
            loan = cp.Variable(bounds=[0, money * limit / 4])
            return self.same(lambda w: bill(w) <= 0.75 * money * limit + loan, lambda u: cost @ u - limit)
        contract = cp.Variable(bounds=[money * least, None])
        return self.same(
            lambda w: [bill(w) <= contract, contract <= money * limit], lambda u: cp.maximum(cost @ u, least) - limit
        )

    def objective(self):
        rng = self.rng
        parts = [self.misfit() if self.fitting else self.information()]
        if not self.fitting and rng.random() < 0.25:
            self.said.append("worst")
            cases = [*parts, *(self.information(("A", "D", "I", "Phi", "E")) for _ in range(rng.integers(1, 4)))]
            parts = [
                Function(
                    cd.WorstCase([case.declared for case in cases]),
                    lambda u: cp.max(cp.hstack([case.plain(u) for case in cases])),
                    lambda u: max(case.number(u) for case in cases),
                )
            ]
        parts += [self.term() for _ in range(rng.choice(3, p=[0.5, 0.4, 0.1]))]
        parts += [self.information() for _ in range(int(not self.fitting and rng.random() < 0.2))]
        factors, self.factor = 10 ** rng.uniform(-1, 0.5, len(parts)), self.unit()
        stated = [
            self.factor * f if rng.random() < 0.8 else cp.Parameter(nonneg=True, value=self.factor * f) for f in factors
        ]
        return Function(
            sum(f * part.declared for f, part in zip(stated, parts, strict=True)),
            lambda u: sum(f * part.plain(u) for f, part in zip(factors, parts, strict=True)),
            lambda u: sum(f * part.number(u) for f, part in zip(factors, parts, strict=True)),
        )

    def constraint(self):
        """As a Function that is at most zero, of order 1."""
        rng, size, inside, unit = self.rng, self.size, self.inside, self.unit()
        cost, some, slack = rng.uniform(0.2, 2, size), rng.random(size) < 0.4, rng.uniform(1.0, 1.1)
        some[:2] = True, False
        kinds = ["budget", "prohibitive", "caps", "floor", "quota", "ban", "cone", "moved", "ratio", "impossible"]
        priced = ["minimum charge", "loan", "contract"]
        name = self.pick(*kinds, *priced, *["limit", "expression", "term"] * (1 + (not self.signed)))
        if name in priced:
            return self.priced_constraint(name, cost)
        given = (
            (lambda value: cp.Parameter(np.shape(value), value=value)) if rng.random() < 0.25 else (lambda value: value)
        )
        if name in ("budget", "prohibitive", "ratio", "impossible"):
            cost = cost - cost @ inside if name == "ratio" else cost
            limit, steep = 0.0 if name == "ratio" else cost @ inside * slack * 0.9, cost.copy()
            limit = -0.1 if name == "impossible" and rng.random() < 0.3 else limit
            steep[0] *= 1e10 if (banned := name == "prohibitive" and not self.signed) else 1
            declared = lambda w: self.row(unit * steep) @ w <= given(unit * limit)  # noqa: E731
            plain = (lambda u: cp.maximum(cost @ u - limit, u[0])) if banned else (lambda u: cost @ u - limit)
            return Function(declared, plain, lambda u: steep @ u - limit)
        if name == "caps":
            caps = np.where(some, np.inf, inside * rng.uniform(1, 4))
            stated = (caps * self.units)[self.order]
            return self.same(lambda w: w <= stated, lambda u: cp.max(u[~some] - caps[~some]))
        if name == "floor":
            return self.same(
                lambda w: cp.NonNeg(unit * (self.plain_of(w) - inside / 3)), lambda u: cp.max(inside / 3 - u)
            )
        if name in ("quota", "ban"):
            share = 0.0 if name == "ban" else some @ inside
            return self.same(
                lambda w: self.row(unit * some) @ w == given(unit * share), lambda u: cp.abs(some @ u - share)
            )
        if name == "cone":
            radius = np.linalg.norm(inside) * slack * 1.3
            return self.same(
                lambda w: cp.norm(unit * self.plain_of(w)) <= given(unit * radius), lambda u: cp.norm(u) - radius
            )
        if name == "moved":
            moved = cp.Variable(size, nonneg=True)
            declared = lambda w: [moved >= unit * (self.plain_of(w) - inside), cp.sum(moved) <= given(0.4 * unit)]  # noqa: E731
            return self.same(declared, lambda u: cp.sum(cp.pos(u - inside)) - 0.4)
        inner = self.term() if name == "term" else self.misfit() if self.fitting else self.information()
        limit, criterion = (value := inner.number(inside)) + 0.05 * abs(value) + 0.01, unit * inner.declared
        declared = (
            criterion <= given(unit * limit) if name == "limit" else lambda w: criterion.expression(w) <= unit * limit
        )
        size = 1 + abs(limit)
        return Function(declared, lambda u: (inner.plain(u) - limit) / size, lambda u: (inner.number(u) - limit) / size)

    def problem(self):
        objective, rng = self.objective(), self.rng
        constraints = [self.constraint() for _ in range(rng.choice(4, p=[0.25, 0.4, 0.25, 0.1]))]
        if self.domain == "nonnegative" and not self.fitting:
            price, unit = (np.ones(self.size) if rng.random() < 0.5 else rng.uniform(0.5, 1.5, self.size)), self.unit()
            spent, row = price @ self.inside, self.row(unit * price)
            if self.pick("spent", "at most") == "spent":
                constraints.append(self.same(lambda w: row @ w == unit * spent, lambda u: cp.abs(price @ u - spent)))
            else:
                constraints.append(self.same(lambda w: row @ w <= unit * spent, lambda u: price @ u - spent))
        return (
            cd.DesignProblem(objective.declared, [one.declared for one in constraints], domain=self.domain),
            objective,
            constraints,
        )

    def optimum(self, objective, constraints):
        """Infinite if there are no feasible weights; None if Clarabel is not sure."""
        u, level = cp.Variable(self.size, nonneg=not self.signed), cp.Variable()
        rows = [
            objective.plain(u) <= level,
            *(one.plain(u) <= 0 for one in constraints),
            *[cp.sum(u) == 1] * self.summed,
        ]
        plain = cp.Problem(cp.Minimize(level), rows + self.lifts)
        with warnings.catch_warnings(action="ignore"):
            try:
                plain.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
            except cp.SolverError:
                return None
        return plain.value if plain.status in (cp.OPTIMAL, cp.INFEASIBLE) and not 1e4 < plain.value < np.inf else None

    def plain_weights(self, weights):
        return weights[np.argsort(self.order)] / self.units


@pytest.mark.parametrize("seed", sorted({*SEEDS, *AWKWARD}))
def test_a_solution_is_feasible_optimal_and_honest(seed):
    draw = Draw(seed)
    problem, objective, constraints = draw.problem()
    best = draw.optimum(objective, constraints)
    solver = draw.pick(None, None, None, None, "CLARABEL", cd.solvers.Conic("CLARABEL", polish=False))
    print(draw.domain, draw.size, *draw.said)
    try:
        solution = problem.solve(solver)
    except cd.InfeasibleError:
        assert best in (None, np.inf)
        return
    except cd.SolverError:
        # A named solver may break down where there is no solution. It then claims nothing.
        assert solver is not None and best == np.inf
        return
    u = draw.plain_weights(solution.weights)
    assert max([0, *(one.number(u) for one in constraints)]) <= 1e-6
    assert (draw.signed or u.min() >= 0) and (not draw.summed or u.sum() == pytest.approx(1, abs=1e-9))
    value, size = solution.value / draw.factor, problem.objective.tolerance_scale(solution.weights) / draw.factor
    assert value == pytest.approx(objective.number(u), abs=1e-6 * size)
    assert solution.status == "optimal", solution.notes
    if best is not None:
        assert value <= best + 2e-6 * size + 1e-7
        assert value - solution.gap / draw.factor <= best + 1e-6 * size + 1e-7
        stopped = problem.solve(max_iter=2)
        assert stopped.gap is None or (stopped.value - stopped.gap) / draw.factor <= best + 1e-6 * size + 1e-7
        assert max([0, *(one.number(draw.plain_weights(stopped.weights)) for one in constraints)]) <= 1e-6


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 6])
def test_whole_runs_keep_their_constraints_and_their_bound(seed):
    draw = Draw(seed, size=6, domain="simplex")
    problem, objective, constraints = draw.problem()
    print(*draw.said)
    every = (np.bincount(runs, minlength=6) / 5 for runs in combinations_with_replacement(range(6), 5))
    best = min(
        (objective.number(u) for u in every if all(one.number(u) <= 1e-9 for one in constraints)), default=np.inf
    )
    try:
        with warnings.catch_warnings(action="ignore", category=cd.DesignWarning):  # About the runs that priors are for.
            design = cd.round_design(problem, problem.solve(), 5, effort=0.3)
    except cd.InputError:
        assert best == np.inf
        return
    u = draw.plain_weights(np.bincount(design.indices, minlength=6) / 5)
    assert all(one.number(u) <= 1e-7 for one in constraints)
    assert design.value / draw.factor == pytest.approx(objective.number(u), rel=1e-5, abs=1e-6)
    assert design.lower_bound / draw.factor <= best + 1e-5 * (1 + abs(best))
