"""Convex functions of a weight vector."""

# isort: off
from ._base import Criterion, Squares, Traits, as_criterion, slope_at, squares_of, transfers  # Before the algebra.

# isort: on
from . import penalties
from ._algebra import WorstCase
from ._check import check
from ._information import AOptimality, COptimality, DOptimality, EOptimality, GOptimality, IOptimality
from ._local import in_units, local_model
from ._quadratic import MMD, Energy, Misfit
from ._term import Term, brief, built, declared_terms, offending_part

__all__ = [
    "MMD",
    "AOptimality",
    "COptimality",
    "Criterion",
    "DOptimality",
    "EOptimality",
    "Energy",
    "GOptimality",
    "IOptimality",
    "Misfit",
    "Term",
    "Traits",
    "WorstCase",
    "check",
    "penalties",
]
