"""Regularised fits: each penalty, domain and rule for the strength, and the compound criterion."""

import cvxpy as cp
import numpy as np
from scipy import sparse

import convexdesign as cd
from convexdesign import kernels, penalties

from . import attempt, gaussian_matrix

RULE = cd.grid(16)
NODES = RULE.points[:, 0]
MATRIX = cd.fredholm_matrix(lambda s, t: np.exp(-50 * (s - t) ** 2), np.linspace(0, 1, 24), RULE)
NOISE = 1e-5
DATA = MATRIX @ np.maximum(np.sin(2 * np.pi * NODES), 0) + np.sqrt(NOISE) * gaussian_matrix(24)
STRENGTH_RULES = ("gcv", "lcurve", "discrepancy")


def fitted(**options):
    return attempt(cd.fredholm_fit, MATRIX, DATA, noise=NOISE, **options)


def matrices():
    yield "function", MATRIX
    yield "kernel", cd.fredholm_matrix(kernels.Gaussian(0.3), cd.grid(2, dim=2).points, cd.grid(3, dim=2))


def one_decomposition():
    quadratic = {
        "ridge": None,
        "curvature": penalties.Derivative(NODES, order=2),
        "sum": penalties.RKHSNorm(kernels.Exponential(), NODES) + 0.1 * penalties.Ridge(),
    }
    for name, penalty in quadratic.items():
        for strength in (*STRENGTH_RULES, 0.5, 0.0):
            yield f"{name}, {strength}", fitted(penalty=penalty, strength=strength)
            yield f"{name}, {strength}, cut off", fitted(penalty=penalty, strength=strength, cutoff=True)
        yield f"{name}, affine", fitted(penalty=penalty, domain="affine", offset=True)


def paths():
    for strength in STRENGTH_RULES:
        yield f"nonnegative, {strength}", fitted(domain="nonnegative", strength=strength)
    yield "simplex", fitted(domain="simplex", offset=True)
    yield "capped", fitted(constraints=lambda w: [w <= 0.9])
    yield "variation", fitted(penalty=penalties.TotalVariation())
    yield "entropy", fitted(penalty=penalties.Entropy(), domain="nonnegative")
    yield "term", fitted(penalty=cd.Term(cp.norm1), strength=1.0, solver="CLARABEL")


def images():
    for side in (5, 24):
        pixels = cd.grid(side, dim=2).points
        image = (pixels[:, 0] > 0.5) + 0.1 * gaussian_matrix(side**2)
        identity = sparse.eye(side**2)
        variation = penalties.TotalVariation(pixels)
        yield f"variation, {side}", cd.fredholm_fit(identity, image, penalty=variation, strength=2.0)
        smooth = penalties.Derivative(pixels)
        for domain in ("free", "nonnegative"):
            yield f"{domain}, {side}", cd.fredholm_fit(identity, image, penalty=smooth, strength=1.0, domain=domain)
    pixels = cd.grid(4, dim=2).points
    image = (pixels[:, 0] > 0.5) + 0.1 * gaussian_matrix(16)
    yield "gcv", cd.fredholm_fit(np.eye(16), image, penalty=penalties.TotalVariation(pixels))


def compound():
    process = cd.RandomField(kernels.Exponential(1.0), trend="constant")
    designs = [[0, x, 1] for x in np.linspace(0.1, 0.9, 9)]
    for form in ("log", "power", "variance"):
        options = {"form": form, "alpha": np.linspace(0.1, 0.9, 5), "strength": 1e-6}
        result = cd.compound_fit(process, designs, target=cd.grid(50), **options)
        yield form, result
        yield f"{form} criterion", result.criterion(NODES, existing=[0, 1]).value(np.array([5]))
    yield "values", cd.compound_fit(process, designs, values=np.arange(9.0), domain="affine")


def refusals():
    yield "no noise", attempt(cd.fredholm_fit, MATRIX, DATA, strength="discrepancy")
    yield "too little noise", attempt(cd.fredholm_fit, MATRIX, DATA, strength="discrepancy", noise=1e-12)
    yield "lengths", attempt(cd.fredholm_fit, MATRIX, DATA[:5])
    yield "cut-off", fitted(cutoff=True, domain="nonnegative")
    yield "rule", fitted(strength="best")
