"""Built-ins behind a class that passes on their public members and nothing else, as a user's class would."""

from functools import partial

import numpy as np

import convexdesign as cd


def forwarded(inner, base=object):
    """An instance of a new subclass of `base`, whose public members are those of `inner`."""
    members = {"__init__": lambda self: None, "__repr__": lambda self: repr(inner)}
    for name in dir(inner):
        if not name.startswith("_"):
            members[name] = property(lambda self, name=name: getattr(inner, name))
    return type("Forwarded", (base,), members)()


def cases(side):
    """Calls that take a way of wrapping and return numbers, on about side^2 candidates."""
    box = cd.Uniform([0, 0], [1, 1])
    cells = cd.grid(side, dim=2)
    x = cells.points
    kernel = cd.kernels.Matern(1.5, 0.25, separable=True)
    field = cd.RandomField(kernel, trend="constant")
    rows = np.column_stack([np.ones(len(x)), x, x**2, x.prod(axis=1)])
    relaxed = cd.AOptimality(field.linearize(cells, rank=side), n=side)

    def budget(w):
        return [x[:, 0] @ w <= 0.4]

    def extract(wrap):
        criterion = wrap(relaxed, cd.Criterion)
        solution = cd.DesignProblem(criterion).solve()
        return cd.extract(criterion, solution, side).indices

    def rounded(criterion, wrap):
        problem = cd.DesignProblem(wrap(criterion, cd.Criterion), budget)
        design = cd.round_design(problem, problem.solve(), 12, effort=0.2)
        return np.r_[design.indices, design.value, design.lower_bound]

    def solved(criterion, solver, wrap):
        problem = cd.DesignProblem(wrap(criterion, cd.Criterion), budget)
        if solver is not None:
            solver = wrap(solver)
        solution = problem.solve(solver)
        return np.r_[solution.value, solution.gap, solution.duals[0], solution.status == "optimal"]

    def sites(kind, wrap):
        criterion = wrap(kind(field, cells), cd.exact.ExactCriterion)
        design = cd.kriging_design(field, cells, side // 2, criterion=criterion)
        return np.r_[design.indices, design.value, design.lower_bound or 0]

    def kriged(wrap):
        wrapped_field = cd.RandomField(wrap(kernel, cd.kernels.Kernel), trend="constant")
        spectrum = wrapped_field.spectrum(cells, rank=8)
        design = cd.kriging_design(wrapped_field, cells, side // 2)
        return np.r_[spectrum.eigenvalues, design.indices]

    def filled(wrap):
        return cd.mmd_design(wrap(kernel, cd.kernels.Kernel), box, side, effort=0.2).points

    def ruled(wrap):
        rules = wrap(cd.exact.Rules(cells, min_distance=0.2, cost=1 + x[:, 0], budget=9), cd.exact.Rules)
        return cd.heuristics.exchange(cd.exact.IMSE(field, cells), 6, rules=rules, steps=10 * side).indices

    return {
        "criterion, extract": extract,
        "criterion, round_design": partial(rounded, cd.DOptimality(rows)),
        "sum, round_design": partial(rounded, cd.DOptimality(rows) + cd.penalties.Ridge()),
        "quadratic": partial(solved, cd.MMD(kernel, box, x), None),
        "E-optimality": partial(solved, cd.EOptimality(rows), None),
        "worst case": partial(solved, cd.WorstCase([cd.DOptimality(rows), cd.AOptimality(rows) / 20]), None),
        "Newton": partial(solved, relaxed, cd.solvers.Newton()),
        "Clarabel": partial(solved, cd.EOptimality(rows), cd.solvers.Conic("CLARABEL")),
        "IMSE": partial(sites, cd.exact.IMSE),
        "generalized variance": partial(sites, cd.exact.GeneralizedVariance),
        "largest variance": partial(sites, cd.exact.MaxVariance),
        "kernel, kriging": kriged,
        "kernel, MMD": filled,
        "rules": ruled,
    }


def as_it_is(inner, base=object):
    """The way of wrapping that `forwarded` is compared with: none."""
    return inner
