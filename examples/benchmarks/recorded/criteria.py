"""Every member of the convex criteria and penalties, at fixed weights."""

import cvxpy as cp
import numpy as np

import convexdesign as cd
from convexdesign import kernels, penalties

from . import attempt, gaussian_matrix, scattered

SIZE = 12
REGRESSORS = gaussian_matrix(SIZE, 3)
POINTS = scattered(SIZE)
LINE = np.sort(POINTS[:, 0])


class Crowding(cd.Criterion):
    size = SIZE

    def expression(self, w):
        return cp.sum(cp.exp(5 * w))

    def value(self, weights):
        return np.exp(5 * np.asarray(weights)).sum()

    def gradient(self, weights):
        return 5 * np.exp(5 * np.asarray(weights))


class WrongGradient(Crowding):
    def gradient(self, weights):
        return np.asarray(weights)


def information_criteria(model):
    """Each criterion of a model that has three parameters."""
    return {
        "A": cd.AOptimality(model, n=5),
        "A of a subset": cd.AOptimality(model, parameters=[1, 2]),
        "D": cd.DOptimality(model, n=5),
        "D of contrasts": cd.DOptimality(model, parameters=np.array([[1.0, -1, 0], [0, 1, 1]])),
        "E": cd.EOptimality(model),
        "G": cd.GOptimality(model),
        "I": cd.IOptimality(model, at=gaussian_matrix(4, 3, seed=3), weights=[1, 2, 3, 4]),
        "c": cd.COptimality(model, [0, 1, 0.5]),
        "Phi": cd.PhiOptimality(model, 2),
        "Phi of a subset": cd.PhiOptimality(model, 0.5, parameters=[0, 2]),
    }


def expression_at(criterion, weights):
    variable = cp.Variable(len(weights), nonneg=True)
    expression = criterion.expression(variable)
    variable.value = weights
    return expression.value


def members(criterion):
    weights = np.arange(1.0, SIZE + 1) / (SIZE * (SIZE + 1) / 2)
    some = np.array([1, 4, 7, 9])
    base = weights.copy()
    base[some] = 0
    value = criterion.value(weights)
    part = attempt(criterion.restricted_to, some, base)
    sources = np.array([1, 4])
    return {
        "criterion": criterion,
        "size": criterion.size,
        "traits": criterion.traits,
        "value": value,
        "value at a vertex": attempt(criterion.value, np.eye(SIZE)[0]),
        "expression": attempt(expression_at, criterion, weights),
        "gradient": attempt(criterion.gradient, weights),
        "hessian": attempt(criterion.hessian, weights, some),
        "hessian_factor": attempt(criterion.hessian_factor, weights, some),
        "least_squares": attempt(criterion.least_squares, SIZE),
        "restricted": part.value(weights[some]) if isinstance(part, cd.Criterion) else part,
        "seed_candidates": criterion.seed_candidates(),
        "tolerance_scale": criterion.tolerance_scale(weights),
        "efficiency_bound": criterion.efficiency_bound(value, value - 0.1 * abs(value)),
        "transfer_values": attempt(criterion.transfer_values, weights, sources, some, weights[sources]),
    }


def information():
    with_prior = cd.LinearModel(REGRESSORS, noise=1 + LINE, prior_precision=0.3, points=POINTS)
    models = {
        "plain": REGRESSORS,
        "prior": with_prior.after(REGRESSORS[:2], noise=2),
        "two responses": cd.LinearModel(gaussian_matrix(SIZE, 2, 3)),
    }
    yield "model", [with_prior, with_prior.information(np.arange(SIZE))]
    for model_name, model in models.items():
        for name, criterion in information_criteria(model).items():
            yield f"{name}, {model_name}", members(criterion)


def quadratics():
    yield "MMD", members(cd.MMD(kernels.Gaussian(0.3), cd.Uniform([0, 0], [1, 1]), POINTS))
    yield "energy distance", members(cd.MMD(kernels.EnergyDistance(), scattered(30, seed=1), POINTS))
    yield "energy", members(cd.Energy(kernels.Exponential(0.5), POINTS))
    misfit = cd.Misfit(gaussian_matrix(20, SIZE), np.arange(20.0), noise=np.linspace(1, 2, 20), offset=True)
    yield "misfit", members(misfit)
    yield "offset", misfit.offset(LINE)


def penalty_terms():
    pixels = cd.grid([3, 4]).points
    yield "ridge", members(penalties.Ridge())
    for order in (0, 1, 2):
        yield f"derivative {order}", members(penalties.Derivative(LINE, order=order))
        yield f"derivative {order} on a plane", members(penalties.Derivative(pixels, order=order))
    yield "RKHS norm", members(penalties.RKHSNorm(kernels.Exponential(), POINTS))
    yield "variation", members(penalties.TotalVariation())
    yield "variation on a plane", members(penalties.TotalVariation(pixels))
    yield "entropy", members(penalties.Entropy(0.1 + LINE))


def virtual_noise():
    for trend in (None, "linear"):
        field = cd.RandomField(kernels.Exponential(0.4), trend=trend, noise=0.05)
        criterion = cd.VirtualNoiseIMSE(field, POINTS, 4, target=cd.grid(5, dim=2), existing=[[0.5, 0.5]])
        yield f"trend {trend}", members(criterion)


def combinations():
    a = cd.AOptimality(REGRESSORS)
    d = cd.DOptimality(REGRESSORS)
    models = [gaussian_matrix(SIZE, 3, seed=seed) for seed in range(10)]
    combined = {
        "sum": d + 0.1 * a - 2,
        "quotient": a / 3,
        "parameter": d + cp.Parameter(nonneg=True, value=0.5) * a,
        "quadratic sum": cd.Energy(kernels.Exponential(), POINTS) + 2 * penalties.Ridge(),
        "mean of D": sum(0.1 * cd.DOptimality(model) for model in models),
        "mean of A": sum(0.1 * cd.AOptimality(model) for model in models),
        "worst case": cd.WorstCase([a, 2 * d]),
        "worst of many": cd.WorstCase([cd.DOptimality(model) for model in models]),
        "term": cd.Term(lambda w: cp.norm(w, 3), size=SIZE, name="norm"),
        "user's": Crowding(),
    }
    for name, criterion in combined.items():
        yield name, members(criterion)
    for name in ("sum", "quadratic sum", "user's"):
        yield f"check of {name}", cd.criteria.check(combined[name])


def refusals():
    yield "wrong gradient", attempt(cd.criteria.check, WrongGradient())
    yield "collinear", attempt(cd.DOptimality, REGRESSORS[:, [0, 1, 1]])
    yield "not estimable", attempt(cd.COptimality, REGRESSORS[:, [0, 1, 1]], [0, 1, 0])
    yield "negative multiple", attempt(lambda: -1 * cd.AOptimality(REGRESSORS))
    yield "sizes", attempt(lambda: cd.AOptimality(REGRESSORS) + cd.AOptimality(REGRESSORS[:5]))
    yield "concave", attempt(lambda: cd.DesignProblem(cd.Term(lambda w: cp.sum(cp.sqrt(w)), size=3)).solve())
    yield "weights", attempt(cd.AOptimality(REGRESSORS).value, [1, 2])
    yield "noise", attempt(cd.LinearModel, REGRESSORS, noise=-1)
