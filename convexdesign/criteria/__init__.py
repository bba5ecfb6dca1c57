"""Convex functions of a weight vector."""

from . import penalties
from ._base import Criterion, WorstCase
from ._information import AOptimality, COptimality, DOptimality, EOptimality, GOptimality, IOptimality
from ._quadratic import MMD, Energy, Misfit
from ._term import Term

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
    "WorstCase",
    "penalties",
]
