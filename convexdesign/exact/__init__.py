"""Criteria of exact designs, which are sets of candidates, and the rules that such sets obey."""

from ._base import Design, ExactCriterion
from ._compound import Compound
from ._generalized_variance import GeneralizedVariance
from ._imse import IMSE
from ._max_variance import MaxVariance
from ._rules import Rules

__all__ = ["IMSE", "Compound", "Design", "ExactCriterion", "GeneralizedVariance", "MaxVariance", "Rules"]
