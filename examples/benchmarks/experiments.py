"""Benchmarks of exact regression designs."""

import contextlib
import io
import time
from functools import partial

import cvxpy as cp
import numpy as np
from measuring import timed

import convexdesign as cd

SIZES = [
    ("linear", 15, 16),
    ("linear", 19, 20),
    ("linear", 14, 20),
    ("linear", 30, 40),
    ("quadratic", 10, 76),
    ("quadratic", 15, 150),
]


def _peer(model, count, n, seconds):
    """The best of random starts, until this time is spent."""
    from pyoptex.doe.fixed_structure import Factor, create_fixed_structure_design, create_parameters, default_fn
    from pyoptex.doe.fixed_structure.metric import Dopt
    from pyoptex.utils.model import model2Y2X, partial_rsm_names

    levels, kind = ([-1.0, 1.0], "lin") if model == "linear" else ([-1.0, 0.0, 1.0], "quad")
    factors = [Factor(f"x{j}", type="continuous", levels=np.array(levels)) for j in range(count)]
    terms = model2Y2X(partial_rsm_names({factor.name: kind for factor in factors}), factors)
    parameters = create_parameters(factors, default_fn(factors, Dopt(), terms), n)
    end, found = time.perf_counter() + seconds, []
    with contextlib.redirect_stderr(io.StringIO()):
        while not found or time.perf_counter() < end:
            found.append(create_fixed_structure_design(parameters, n_tries=1))
    return max(found, key=lambda pair: pair[1].metric)[0].to_numpy(float)


def _score(model, points):
    rows = cd.Regression(model).linearize(points).regressors
    return np.exp(np.linalg.slogdet(rows.T @ rows / len(rows))[1] / rows.shape[1])


def pyoptex():
    """Many factors at two or three levels: det(F'F / n)^(1/m), against pyoptex in three times our time."""
    _peer("linear", 3, 4, 0)
    for model, count, n in SIZES:
        factors = {f"x{j}": [-1, 1] if model == "linear" else [-1, 0, 1] for j in range(count)}
        design, ours = timed(partial(cd.optimal_design, model, factors, n))
        points, theirs = timed(partial(_peer, model, count, n, 3 * ours))
        scores = (
            f"{_score(model, design.points):.4f} in {ours:.1f} s, peer {_score(model, points):.4f} in {theirs:.1f} s"
        )
        yield f"{model}, {count} factors, {n} runs: {scores}: {theirs / ours:.1f}x"


def _proved(problem, n):
    return cd.round_design(problem, problem.solve(), n, repeats=False, gap=1e-6)


def proofs():
    """D-optimal rows without repeats, against SCIP, which is stopped at ten times our time."""
    for size, width, n in [(50, 5, 8), (100, 10, 15), (60, 15, 22)]:
        criterion, chosen = (
            cd.DOptimality(np.random.default_rng(0).normal(size=(size, width))),
            cp.Variable(size, boolean=True),
        )
        design, ours = timed(partial(_proved, cd.DesignProblem(criterion), n))
        try:
            theirs = cd.DesignProblem(criterion, lambda w, n=n, chosen=chosen: [n * w == chosen]).solve(
                "SCIP", time_limit=10 * ours
            )
        except cd.SolverError:
            theirs = "no design yet"
        yield f"{n} of {size} x {width}: {design.value - width * np.log(n):.7f} in {ours:.1f} s; SCIP: {theirs}"


BENCHMARKS = [pyoptex, proofs]
