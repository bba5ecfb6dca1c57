"""Experiments from factors: models, regions, blocks, measures and reports."""

from pathlib import Path

import numpy as np
import pandas as pd

import convexdesign as cd

from . import attempt, scattered

FACTORS = {"temp": cd.Uniform(20, 80), "time": cd.Uniform(1, 5), "catalyst": ["A", "B"]}
SQUARE = cd.Uniform([-1, -1], [1, 1])
DOSES = cd.Uniform(0, 150)
EFFORT = 0.03


def emax(x, p):
    return p[0] + p[1] * x[:, 0] / (p[2] + x[:, 0])


def emax_jacobian(x, p):
    dose = x[:, 0]
    return np.column_stack([np.ones(len(x)), dose / (p[2] + dose), -p[1] * dose / (p[2] + dose) ** 2])


def two_responses(x, p):
    return np.column_stack([np.exp(-p[0] * x[:, 0]), p[1] * (1 - np.exp(-p[0] * x[:, 0]))])


def planned(model, region, n=None, **options):
    design = cd.optimal_design(model, region, n, effort=EFFORT, **options)
    return {
        "design": design,
        "report": attempt(design.report, 1.5, alpha=0.1),
        "variance": attempt(design.variance, design.sample[:8]),
        "sensitivity": attempt(design.sensitivity, design.sample[:8]),
    }


def linearized(model, points):
    linear = attempt(model.linearize, points)
    if isinstance(linear, Exception):
        return linear
    return [linear.regressors, linear.noise, linear.prior_precision, linear.points]


def families():
    links = {
        "binomial": ["logit", "probit", "cloglog", "log", "identity"],
        "poisson": ["log", "identity", "sqrt"],
        "gamma": ["inverse", "log", "identity"],
        "gaussian": ["identity", "log", "inverse"],
    }
    for family, names in links.items():
        for link in names:
            guess = [-1, 0.2, 0.3] if link == "log" else [0.3, 0.2, 0.1]
            model = cd.Regression("linear", family=family, link=link, parameters=guess)
            yield f"{family}, {link}", linearized(model, scattered(6))
    model = cd.Regression("a * C(b) + log(c)", family="poisson", parameters=[0.1, 0.2, 0.3, 0.4, 0.5])
    yield "formula", linearized(model, pd.DataFrame({"a": np.arange(8.0), "b": ["u", "v"] * 4, "c": np.arange(1.0, 9)}))


def derivatives():
    functions = {
        "smooth": (emax, [0, 1, 0.3]),
        "tiny units": (lambda x, p: np.exp(-1e9 * p[0] * x[:, 0]), [1e-9]),
        "zero guess": (lambda x, p: np.sin(1e5 * p[0] * x[:, 0]), [0]),
        "large constant": (lambda x, p: 1e8 + np.exp(p[0] * x[:, 0]), [1]),
        "noisy": (lambda x, p: np.round(np.exp(p[0] * x[:, 0]), 8), [1]),
        "kink at a run": (lambda x, p: np.maximum(x[:, 0] - p[0], 0), [0.5]),
        "kink nearby": (lambda x, p: np.maximum(x[:, 0] - p[0], 0), [0.500001]),
        "edge nearby": (lambda x, p: np.sqrt(p[0] - x[:, 0]), [1.000001]),
        "kink at the guess": (lambda x, p: abs(p[0]) * x[:, 0], [0]),
        "infinite slope": (lambda x, p: np.sqrt(p[0]) * x[:, 0], [0]),
        "too noisy": (lambda x, p: np.round(np.exp(p[0] * x[:, 0]), 1), [1]),
        "two responses": (two_responses, [1, 2]),
    }
    for name, (function, guess) in functions.items():
        yield name, linearized(cd.Regression(function, parameters=guess), np.linspace(0, 1, 11))


def measures():
    yield "Emax", planned(cd.Regression(emax, parameters=[0, 1, 25]), DOSES)
    yield "logistic", planned(cd.Regression("linear", family="binomial", parameters=[0, 1]), cd.Uniform(-9, 9))
    for criterion in ("A", "I"):
        yield criterion, planned("quadratic", SQUARE, criterion=criterion)
    guesses = [[0, 1, 5], [0, 1, 25], [0, 1, 100]]
    unsure = cd.Regression(emax, parameters=guesses, weights=[1, 2, 1], jacobian=emax_jacobian)
    yield "average", planned(unsure, DOSES)
    yield "maximin", planned(cd.Regression(emax, parameters=guesses, jacobian=emax_jacobian), DOSES, robust="maximin")


def run_sheets():
    yield "blocks", planned("quadratic", FACTORS, 14, where="temp + 10 * time <= 110", blocks=2)
    yield "centre and replicates", planned("interactions", FACTORS, 13, centre_points=2, replicates=2, criterion="A")
    done = pd.DataFrame({"temp": [20, 80, 50], "time": [1, 2, 5], "catalyst": ["A", "B", "A"]})
    yield "existing", planned("linear", FACTORS, 7, existing=done, blocks=[4, 3], criterion="I")
    yield "formula", planned("log(temp) + time * C(catalyst)", FACTORS, 7, where='catalyst != "B" or temp <= 60')
    yield "disc", planned("linear", SQUARE, 5, where=lambda x: (x**2).sum(axis=1) <= 1)


def nonlinear_run_sheets():
    yield "two responses", planned(cd.Regression(two_responses, parameters=[1, 2], noise=[1, 2]), cd.Uniform(0, 5), 4)
    counts = cd.Regression("linear", family="poisson", parameters=[[0, 1], [0, 3]])
    for robust in ("average", "maximin"):
        yield robust, planned(counts, cd.Uniform(-2, 1), 5, robust=robust)


def mixtures():
    parts = {name: cd.Uniform(0, 1) for name in ("flour", "sugar", "fat")}
    where = ["flour + sugar + fat == 1", "fat <= 0.6"]
    yield "Scheffe", planned("quadratic", parts, 8, where=where, criterion="I", centre_points=1)


def narrow_regions():
    parts = {name: cd.Uniform(0, 1) for name in "abcd"}
    yield "thin slab", planned("linear", parts, 6, where=["a + b + c + d <= 0.1", "a >= b"])
    yield "steep model", planned(cd.Regression("linear", family="binomial", parameters=[0, 1]), cd.Uniform(-3e4, 3e4))


def many_parameters():
    yield "28 terms", planned("quadratic", cd.Uniform([-1] * 6, [1] * 6), 32)
    yield "screening", planned("linear", {f"x{number}": [-1, 1] for number in range(13)}, 16)


def candidate_lists():
    table = pd.DataFrame(scattered(30), columns=["a", "b"]).assign(kind=["u", "v", "w"] * 10)
    yield "table", planned("linear", table, 8, blocks=2, replicates=1)
    yield "measure", planned("a * b", table, where="sqrt(a) + abs(b) > 0.3 and kind in ('u', 'v')")
    yield "proved", planned("linear", {"a": [0, 1, 3], "b": [1, 2]}, 5, gap=1e-6)
    table.to_csv("candidates.csv", index=False)
    cd.optimal_design("linear", "candidates.csv", 6, effort=EFFORT).save("sheet.csv")
    yield "saved", Path("sheet.csv").read_text(encoding="utf-8")


def refusals():
    yield "too few", attempt(cd.optimal_design, "quadratic", FACTORS, 4)
    yield "empty region", attempt(cd.optimal_design, "linear", FACTORS, 6, where="temp > 100")
    yield "unknown factor", attempt(cd.optimal_design, "linear", FACTORS, 6, where="heat < 50")
    yield "curved equality", attempt(cd.optimal_design, "linear", FACTORS, 6, where="temp * time == 100")
    yield "guess", attempt(cd.optimal_design, cd.Regression("linear", family="poisson", parameters=[1]), FACTORS)
    yield "blocks", attempt(cd.optimal_design, "linear", FACTORS, 8, blocks=[3, 3])
    yield "family", attempt(cd.Regression, "linear", family="cauchy")
