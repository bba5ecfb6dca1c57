"""Design of experiments by convex optimisation."""

import typing as _typing
from importlib import import_module as _import_module
from importlib.metadata import version as _version

if _typing.TYPE_CHECKING:
    from . import criteria, exact, heuristics, kernels, metrics, plot, solvers
    from .criteria import (
        MMD,
        AOptimality,
        COptimality,
        Criterion,
        DOptimality,
        Energy,
        EOptimality,
        GOptimality,
        IOptimality,
        Misfit,
        PhiOptimality,
        Term,
        WorstCase,
        penalties,
    )
    from .errors import DesignError, DesignWarning, InfeasibleError, InputError, SolverError
    from .exact import Design, VirtualNoiseIMSE
    from .heuristics import extract, herd, round_design
    from .measures import Measure, Normal, Uniform, grid
    from .models import LinearModel, RandomField, Regression, bayesian_quadrature
    from .problem import DesignProblem, Solution
    from .recipes import compound_fit, fredholm_fit, fredholm_matrix, kriging_design, mmd_design, optimal_design

__version__ = _version("convexdesign")

__all__ = [
    "MMD",
    "AOptimality",
    "COptimality",
    "Criterion",
    "DOptimality",
    "Design",
    "DesignError",
    "DesignProblem",
    "DesignWarning",
    "EOptimality",
    "Energy",
    "GOptimality",
    "IOptimality",
    "InfeasibleError",
    "InputError",
    "LinearModel",
    "Measure",
    "Misfit",
    "Normal",
    "PhiOptimality",
    "RandomField",
    "Regression",
    "Solution",
    "SolverError",
    "Term",
    "Uniform",
    "VirtualNoiseIMSE",
    "WorstCase",
    "bayesian_quadrature",
    "compound_fit",
    "criteria",
    "exact",
    "extract",
    "fredholm_fit",
    "fredholm_matrix",
    "grid",
    "herd",
    "heuristics",
    "kernels",
    "kriging_design",
    "metrics",
    "mmd_design",
    "optimal_design",
    "penalties",
    "plot",
    "round_design",
    "solvers",
]

_LAYERS = (
    "errors",
    "measures",
    "kernels",
    "models",
    "criteria",
    "solvers",
    "problem",
    "exact",
    "heuristics",
    "recipes",
    "metrics",
    "plot",
)


def __getattr__(name: str) -> _typing.Any:
    """Names are imported when they are first used, so that the command's help need not wait for CVXPY and numba."""
    if name in _LAYERS:
        return _import_module(f"{__name__}.{name}")
    for layer in _LAYERS if name in __all__ else ():
        if hasattr(module := _import_module(f"{__name__}.{layer}"), name):
            return globals().setdefault(name, getattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
