"""Benchmarks of the convex solvers."""

import contextlib
import io
import json
import os
import subprocess
import sys
import warnings
from functools import partial

import cvxpy as cp
import declared
import forwarding
import numpy as np
from measuring import ROOT, first_release, timed
from threadpoolctl import threadpool_limits

import convexdesign as cd

PATIENCE = 30  # Seconds after which the first release is stopped, so a ratio is at least what is shown.
TARGET = cd.grid(33, dim=2)
FIELD = cd.RandomField(cd.kernels.Matern(1.5, 0.15, separable=True))


def _solve(kind, model, constraints=None, solver=None, **options):
    return cd.DesignProblem(kind(model, **options), constraints).solve(solver)


def newton():
    """Bayesian A-optimality at rank 22 on 1,089 candidates, against the textbook CVXPY form."""
    model = FIELD.linearize(TARGET, rank=22)
    solution, ours = timed(partial(_solve, cd.AOptimality, model, n=22), 10)
    rows, w = model.regressors * np.sqrt(22 / model.noise)[:, None], cp.Variable(len(TARGET), nonneg=True)
    goal = cp.matrix_frac(np.eye(22), rows.T @ cp.diag(w) @ rows + model.prior_precision)
    value, theirs = timed(partial(cp.Problem(cp.Minimize(goal), [cp.sum(w) == 1]).solve, cp.CLARABEL))
    yield f"newton {ours:.3f} s ({solution.value:.9f}), textbook {theirs:.1f} s ({value:.9f}): {theirs / ours:.0f}x"
    with threadpool_limits(1):
        _, seconds = timed(partial(_solve, cd.AOptimality, model, n=22), 10)
    yield f"newton with BLAS limited to one thread {seconds:.3f} s"
    for solver in ("CLARABEL", "SCS", "vertex_exchange"):
        solution, seconds = timed(partial(_solve, cd.AOptimality, model, None, solver, n=22))
        yield f"{solver} {seconds:.1f} s, {solution.status}"


def qlasso():
    """The same problem against qlasso's solvers, each run until its own relative gap is 1e-6."""
    from qlasso import qlasso_instance, qlasso_solvers

    model = FIELD.linearize(TARGET, rank=22)
    _, ours = timed(partial(_solve, cd.AOptimality, model, n=22), 10)
    prior = np.diag(model.prior_precision.diagonal() ** -0.5)
    matrix = prior @ model.regressors.T * np.sqrt(22 / model.noise)
    for name, steps in [
        ("CDSolver", 2000),
        ("FistaSolver", 20_000),
        ("MultiplicativeSolver", 20_000),
        ("FWSolver", 5000),
    ]:
        for screening in (False, True):
            rules = {"screening_rules": ["D1"], "apply_screening": True, "screen_frequency": 10} if screening else {}
            instance = qlasso_instance.SLassoInstance(matrix, prior, 1.0)
            with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
                solver = getattr(qlasso_solvers, name)(instance, tol=1e-6, maxit=steps, **rules)
                _, theirs = timed(solver.solve)
            outcome = (
                f"{theirs / ours:.0f}x"
                if solver.relgap < 1e-6
                else f"over {theirs / ours:.0f}x (gap {solver.relgap:.0e})"
            )
            yield f"{name}{', screened' * screening} {theirs:.1f} s, value {2 * solver.ff:.7f}: {outcome}"


def constrained():
    """The same problem with a budget, a quota and a cap, by default and by Clarabel."""
    model, x = FIELD.linearize(TARGET, rank=22), TARGET.points

    def rules(w):
        return [(1 + 4 * x[:, 0]) @ w <= 2.5, cp.sum(w[x[:, 1] > 0.7]) >= 0.4, w <= 0.02]

    solution, ours = timed(partial(_solve, cd.AOptimality, model, rules, n=22), 3)
    _, theirs = timed(partial(cd.DesignProblem(cd.AOptimality(model, n=22), rules).solve, "CLARABEL", polish=False))
    yield f"{solution.solver} {ours:.2f} s ({solution.value:.8f}), Clarabel {theirs:.1f} s: {theirs / ours:.0f}x"


def regression():
    """100,000 x 20 Gaussian regressors, set-up included, in sweeps of ((F @ B)**2).sum(1)."""
    rng = np.random.default_rng(0)
    large, square = rng.normal(size=(1_000_000, 20)), rng.normal(size=(20, 20))
    _, sweep = timed(lambda: ((large[:100_000] @ square) ** 2).sum(1), 20)
    for kind in (cd.AOptimality, cd.DOptimality):
        solution, seconds = timed(partial(_solve, kind, large[:100_000]), 5)
        _, longer = timed(partial(_solve, kind, large), 2)
        yield f"{kind.__name__} {seconds:.2f} s, gap {solution.gap:.0e}: {seconds / sweep:.0f} sweeps"
        yield f"ten times the rows: {longer / seconds:.1f}x the time"


def four_dimensions():
    """The 9^4 grid, from the spectrum to 40 extracted points."""
    field, target = cd.RandomField(cd.kernels.Matern(1.5, 0.35, separable=True)), cd.grid(9, dim=4)

    def work():
        criterion = cd.AOptimality(field.linearize(target, rank=31), n=31)
        return cd.extract(criterion, cd.DesignProblem(criterion).solve(), n=40)

    extraction, seconds = timed(work)
    yield f"{seconds:.2f} s, IMSE {field.imse(extraction.points, target):.7f}"


def extensions():
    """Each kind of built-in behind a class that forwards only its public members, against itself."""
    for name, call in forwarding.cases(30).items():
        (_, plain), (_, wrapped) = (
            timed(partial(call, wrap), 3) for wrap in (forwarding.as_it_is, forwarding.forwarded)
        )
        yield f"{name}: {plain:.3f} s, forwarded {wrapped / plain:.2f}x"


def _timed_in(folder, name):
    """The seconds, status and value of one declared problem, with the package in that folder."""
    command = [sys.executable, declared.__file__, name]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": str(folder)}) as run:
        run.stdout.readline()  # The problem is built.
        try:
            return json.loads(run.communicate(timeout=PATIENCE)[0])
        except subprocess.TimeoutExpired:
            run.kill()
            return PATIENCE, "stopped", None


def declarations():
    """Terms, limits, maxima, caps and constrained quadratics, against the first release. Needs git."""
    ratios = []
    with first_release() as folder:
        for build, best in declared.OPTIMA.items():
            (ours, status, value), (theirs, before, _) = (_timed_in(one, build.__name__) for one in (ROOT, folder))
            ratios += [theirs / ours] if theirs else []
            then = f"{theirs:.1f} s, {before}: {ratios[-1]:.0f}x" if theirs else before
            yield f"{build.__name__}: {ours:.3f} s, {status}, off by {abs(value / best - 1):.0e}; first release {then}"
    yield f"geometric mean {np.exp(np.log(ratios).mean()):.0f}x"


def growth_of_declarations():
    """Ten times the candidates, three observations a run, and 100 parameters on 100,000 candidates."""
    rng, P = np.random.default_rng(0), cd.DesignProblem
    kinds = {
        "E": lambda F: P(cd.EOptimality(F)),
        "G": lambda F: P(cd.GOptimality(F)),
        "D with A <= limit": lambda F: P(
            cd.DOptimality(F), cd.AOptimality(F) <= 1.001 * P(cd.AOptimality(F)).solve().value
        ),
        "D under caps": lambda F: P(cd.DOptimality(F), lambda w: [w <= 10 / len(F)]),
        "D with squares": lambda F: P(cd.DOptimality(F) + 10 * cd.Term(cp.sum_squares)),
        "D with entropy": lambda F: P(cd.DOptimality(F) + 0.1 * cd.penalties.Entropy()),
    }
    for name, kind in kinds.items():
        short, long = (timed(kind(rng.normal(size=(size, 10))).solve, 2)[1] for size in (10_000, 100_000))
        yield f"{name}: {long:.2f} s on 100,000, {long / short:.1f}x the time of a tenth"
    F = rng.normal(size=(10_000, 3, 8))
    three, one = (timed(P(cd.DOptimality(rows)).solve, 5)[1] for rows in (F, F[:, 0]))
    yield f"three observations a run: {three:.3f} s, {three / one:.1f}x the time of one"
    F = rng.normal(size=(100_000, 100))
    for kind in (cd.GOptimality, cd.EOptimality):
        solution, seconds = timed(partial(P(kind(F)).solve, time_limit=90))
        yield f"{kind.__name__} on 100,000 x 100: {seconds:.0f} s, {solution}"


BENCHMARKS = [
    extensions,
    declarations,
    growth_of_declarations,
    newton,
    qlasso,
    constrained,
    regression,
    four_dimensions,
]
