"""The cases of record.py, one module for each area. They use public names only, and never the clock."""

from collections.abc import Callable

import numpy as np

import convexdesign as cd

AREAS = (
    "kernels",
    "criteria",
    "convex",
    "search",
    "regression",
    "kriging",
    "mmd",
    "fredholm",
    "metrics_and_plots",
    "commands",
)


def attempt(function: Callable[..., object], *arguments: object, **options: object) -> object:
    """The result of a call that may be refused, or its refusal."""
    try:
        return function(*arguments, **options)
    except cd.DesignError as error:
        return error


def scattered(count: int, dim: int = 2, seed: int = 0) -> np.ndarray:
    """Random points in the unit cube. Unlike a grid, they leave no ties for rounding to decide."""
    return np.random.default_rng(seed).random((count, dim))


def polynomial(count: int, degree: int) -> np.ndarray:
    """The regressors of a polynomial at equally spaced points of [-1, 1]."""
    return np.vander(np.linspace(-1, 1, count), degree + 1, increasing=True)


def gaussian_matrix(*shape: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=shape)
