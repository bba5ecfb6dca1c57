"""Criteria of exact designs, which are sets of candidates, and the rules that such sets obey."""

from .kriging import IMSE, Compound, GeneralizedVariance, Integrals, MaxVariance, VirtualNoiseIMSE
from .search import Design, ExactCriterion, Rules, State, Traits, check, check_rules

__all__ = [
    "IMSE",
    "Compound",
    "Design",
    "ExactCriterion",
    "GeneralizedVariance",
    "Integrals",
    "MaxVariance",
    "Rules",
    "State",
    "Traits",
    "VirtualNoiseIMSE",
    "check",
    "check_rules",
]
