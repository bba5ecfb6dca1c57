"""Convex problems: each solver, domain, kind of constraint and method for the subproblems."""

import cvxpy as cp
import numpy as np

import convexdesign as cd
from convexdesign import kernels, penalties, solvers

from . import attempt, gaussian_matrix, polynomial, scattered
from .criteria import SIZE, Crowding, information_criteria

X = np.linspace(-1, 1, 21)
PARABOLA = polynomial(21, 2)
COST = 2 + X


class Multiplicative:
    def solve(self, problem, settings):
        weights = np.full(problem.size, 1 / problem.size)
        for _ in range(settings.max_iter or 300):
            weights *= -problem.objective.gradient(weights)
            weights /= weights.sum()
        return solvers.Attempt(weights, iterations=settings.max_iter or 300, polish=True)


class Claiming:
    """Returns equal weights, with whatever bound it is told to claim."""

    def __init__(self, bound):
        self.bound = bound

    def solve(self, problem, settings):
        return solvers.Attempt(np.full(problem.size, 1 / problem.size), bound=self.bound)


def solved(objective, constraints=None, solver=None, domain="simplex", **options):
    return attempt(lambda: cd.DesignProblem(objective, constraints, domain=domain).solve(solver, **options))


def capped(w):
    return [w <= 0.2, COST @ w <= 1.8]


def newton():
    for name, criterion in information_criteria(PARABOLA).items():
        yield name, solved(criterion)
        yield f"{name} under caps", solved(criterion, capped)
    model = cd.LinearModel(gaussian_matrix(30, 2, 3), prior_precision=0.5)
    for name, criterion in information_criteria(model).items():
        yield f"{name} with two responses", solved(criterion)
    yield "raw years", solved(cd.DOptimality(np.vander(2000 + 10 * X, 4)))
    yield "singular optimum", solved(cd.COptimality(PARABOLA, [1, 0.5, 0.25]))
    yield "iteration limit", solved(cd.AOptimality(gaussian_matrix(80, 6)), max_iter=1)


def large_sets():
    yield "pool", solved(cd.DOptimality(gaussian_matrix(20_000, 5)))
    regressors = gaussian_matrix(1500, 6)
    yield "many at a cap", solved(cd.AOptimality(regressors), lambda w: [w <= 1 / 400])
    yield "dense support", solved(cd.DOptimality(regressors) + 0.5 * penalties.Entropy())
    yield "ridge", solved(cd.AOptimality(regressors) + 300 * penalties.Ridge())
    yield "E", solved(cd.EOptimality(regressors[:400]))
    yield "G", solved(cd.GOptimality(regressors[:400], at=gaussian_matrix(300, 6, seed=1)))
    yield "MMD", solved(cd.MMD(kernels.Gaussian(0.2), cd.Uniform([0, 0], [1, 1]), scattered(300)))


def conic():
    for name, criterion in information_criteria(PARABOLA).items():
        yield name, solved(criterion, capped, "CLARABEL")
        yield f"{name} as declared", solved(criterion, None, "CLARABEL", polish=False)
    a = cd.AOptimality(PARABOLA)
    yield "SCS", solved(a, None, "SCS", tol=1e-5, acceleration_lookback=5)
    yield "stopped", solved(a, capped, "SCS", max_iter=10)
    yield "OSQP", solved(cd.Energy(kernels.Exponential(), X), capped, "OSQP")
    yield "HiGHS", solved(cd.Term(lambda w: cp.max(COST @ w - w), size=21), capped, "HIGHS")
    yield "memory", solved(a, None, solvers.Conic("CLARABEL", max_memory=1e-9))
    yield "to_cvxpy", cd.DesignProblem(a, capped).to_cvxpy().solve("CLARABEL")
    field = cd.RandomField(kernels.Exponential(0.4), trend="constant", noise=0.1)
    relaxed = cd.VirtualNoiseIMSE(field, scattered(8), 3)
    for solver in ("newton", "CLARABEL"):
        yield f"virtual noise, {solver}", solved(relaxed, lambda w: [w <= 1 / 3], solver)


def quadratics():
    objectives = {
        "misfit": cd.Misfit(gaussian_matrix(30, 21), np.sin(np.arange(30))) + 0.1 * penalties.Ridge(),
        "MMD": cd.MMD(kernels.Exponential(0.5), cd.Uniform(-1, 1), X),
        "energy distance": cd.MMD(kernels.EnergyDistance(), cd.Uniform(-1, 1), X),
        "underdetermined": cd.Misfit(gaussian_matrix(6, 21), np.arange(6.0)),
    }
    for name, objective in objectives.items():
        for domain in ("simplex", "nonnegative", "affine", "free"):
            for solver in (None, "direct", "newton"):
                yield f"{name}, {domain}, {solver}", solved(objective, None, solver, domain)
    for domain in ("affine", "free"):
        for step in ("golden_arcsine", "steepest", "barzilai_borwein"):
            yield f"{step}, {domain}", solved(objectives["misfit"], None, solvers.Gradient(step=step), domain)
        yield f"bounded, {domain}", solved(objectives["misfit"], lambda w: [cp.abs(w) <= 0.1], None, domain)
    yield "gradient on MMD", solved(objectives["MMD"], None, "gradient", "affine", max_iter=50)


def vertex_exchange():
    for name, criterion in information_criteria(PARABOLA).items():
        yield name, solved(criterion, None, solvers.VertexExchange(), max_iter=60)
    yield "quadratic", solved(cd.Energy(kernels.Exponential(), X), None, "vertex_exchange", max_iter=100)
    yield "user's", solved(cd.DOptimality(polynomial(SIZE, 2)) + 0.1 * Crowding(), None, "vertex_exchange", tol=1e-3)


def declarations():
    a = cd.AOptimality(PARABOLA)
    d = cd.DOptimality(PARABOLA)
    moved = cp.Variable(21, nonneg=True)
    constraints = {
        "equality": lambda w: [X @ w == 0.2],
        "floor": lambda w: [w >= 0.01],
        "limit": [a <= 8.2, lambda w: [w <= 0.45]],
        "limit on E": cd.EOptimality(PARABOLA) <= -0.19,
        "limit on G": cd.GOptimality(PARABOLA, at=PARABOLA[8:13]) <= 2.5,
        "limit on entropy": lambda w: [cp.sum(cp.entr(w)) >= 2],
        "further variable": lambda w: [moved >= w - 1 / 21, cp.sum(moved) <= 0.3],
        "cone": lambda w: [cp.norm(w) <= 0.4],
        "semidefinite": lambda w: [PARABOLA.T @ cp.diag(w) @ PARABOLA >> 0.18 * np.eye(3)],
        "awkward units": lambda w: [1e9 * COST @ w <= 1.8e9, 1e-8 * w <= 0.3e-8],
    }
    for name, constraint in constraints.items():
        yield name, solved(d, constraint)
    terms = {
        "squares": cp.sum_squares,
        "norm": lambda w: cp.norm(w, 3),
        "absolute": lambda w: cp.norm1(w - 0.05),
        "maximum": cp.max,
        "huber": lambda w: cp.sum(cp.huber(10 * w, 0.5)),
        "logarithm": lambda w: -0.01 * cp.sum(cp.log(w)),
        "power": lambda w: cp.sum(cp.power(w, 1.5)),
        "exponential": lambda w: cp.log_sum_exp(5 * w),
        "divergence": lambda w: cp.sum(cp.kl_div(w, 0.05)),
        "quadratic form": lambda w: cp.quad_form(w, np.eye(21) + 0.1),
        "excess": lambda w: cp.sum(cp.pos(w - 0.2)) + cp.square(COST @ w),
    }
    for name, term in terms.items():
        yield f"term: {name}", solved(d + cd.Term(term))
    yield "variation", solved(d + 0.3 * penalties.TotalVariation())
    yield "runs at a price", solved(a + cd.Term(lambda w: COST @ w), domain="nonnegative")
    yield "runs on a budget", solved(d, lambda w: [COST @ w <= 1000], domain="nonnegative")
    yield "cheapest", solved(cd.Term(lambda w: COST @ w, size=21), a <= 1, domain="nonnegative")


def several_models():
    models = [gaussian_matrix(25, 3, seed=seed) for seed in range(12)]
    for kind in (cd.DOptimality, cd.AOptimality):
        yield f"mean {kind.__name__}", solved(sum(kind(model) for model in models))
        yield f"worst {kind.__name__}", solved(cd.WorstCase([kind(model) for model in models]))
    mixed = cd.WorstCase([cd.AOptimality(PARABOLA) / 8, cd.GOptimality(PARABOLA) / 3])
    yield "mixed", solved(mixed)
    yield "mixed, conic", solved(mixed, None, "CLARABEL")


def parameters():
    budget = cp.Parameter(value=1.7)
    factor = cp.Parameter(nonneg=True, value=0.0)
    objective = cd.DOptimality(PARABOLA) + factor * cd.AOptimality(PARABOLA)
    problem = cd.DesignProblem(objective, lambda w: [COST @ w <= budget])
    first = problem.solve()
    yield "first", first
    budget.value = 1.8
    factor.value = 0.5
    yield "warm", problem.solve(start=first)


def integers():
    runs = cp.Variable(5, integer=True)
    for kind in (cd.AOptimality, cd.DOptimality):
        yield kind.__name__, solved(kind(polynomial(5, 2)), lambda w: [4 * w == runs], tol=1e-3)


def users_solvers():
    d = cd.DOptimality(PARABOLA)
    yield "multiplicative", solved(d, None, Multiplicative())
    yield "check", attempt(solvers.check, solvers.Newton(), cd.DesignProblem(d, capped))
    yield "infeasible answer", solved(d, capped, Claiming(None))
    yield "true bound", solved(d, None, Claiming(1.9))
    yield "false bound", solved(d, None, Claiming(2.5))


class Halved(cd.AOptimality):
    """Overrides the value, so the gradient that it inherits is wrong."""

    def value(self, weights):
        return super().value(weights) / 2

    def expression(self, w):
        return super().expression(w) / 2


class Unchanged(cd.AOptimality):
    """Overrides the value, but the gradient that it inherits still holds."""

    def value(self, weights):
        return super().value(weights)


def subclasses():
    yield "halved", solved(Halved(PARABOLA))
    yield "unchanged", solved(Unchanged(PARABOLA))


def further_variables():
    d = cd.DOptimality(PARABOLA)
    level = cp.Variable(bounds=[0, 1])
    nearest = cd.Term(lambda w: cp.norm1(w - level))
    yield "in a term", solved(d + 0.1 * nearest)
    yield "value of a term", attempt(nearest.value, COST / COST.sum())
    yield "infinite caps", solved(d, lambda w: [w <= np.where(X > 0, 0.2, np.inf)])
    yield "exponential cone", solved(d, lambda w: [cp.constraints.ExpCone(X @ w, cp.Constant(1), cp.Constant(0.9))])
    yield "log det", solved(cd.Term(lambda w: -cp.log_det(1e4 * PARABOLA.T @ cp.diag(w) @ PARABOLA), size=21))
    yield (
        "large logarithms",
        solved(cd.Term(lambda w: -cp.sum(cp.log1p(1e5 * w) + cp.entr(1e4 * COST * w[0])), size=21)),
    )
    yield "geometric mean", solved(d + cd.Term(lambda w: -cp.geo_mean(w[8:12])))
    yield "limit as an expression", solved(d, lambda w: [cd.AOptimality(PARABOLA).expression(w) <= 8.2])
    yield "limit out of reach", solved(d, [capped, cd.AOptimality(PARABOLA) <= 8.1], "CLARABEL")


def refusals():
    d = cd.DOptimality(PARABOLA)
    yield "caps", solved(d, lambda w: [w <= 0.01])
    yield "rows", solved(d, lambda w: [X @ w >= 0.5, COST @ w <= 2])
    yield "cone", solved(d, lambda w: [cp.norm(w) <= 0.1])
    yield "limit", solved(d, cd.AOptimality(PARABOLA) <= 5)
    yield "only singular designs", solved(d, lambda w: [w[2:] == 0])
    yield "unbounded", solved(d, domain="nonnegative")
    yield "unbounded term", solved(cd.Term(lambda w: COST @ w, size=21), domain="free")
    yield "not convex", solved(d, lambda w: [cp.norm(w) >= 0.5])
    yield "domain", solved(d, domain="cube")
    for solver in ("direct", "gradient", "vertex_exchange", "unknown"):
        yield solver, solved(d, capped, solver)
