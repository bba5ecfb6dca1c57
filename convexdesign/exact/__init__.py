"""Criteria of exact designs, which are sets of candidates, and the rules that such sets obey."""

from ._base import ALL, ExactCriterion, State, Traits, as_exact, as_value, log_root, value_floor, value_of
from ._check import check
from ._compound import FORMS, Compound, as_alphas, d_alpha
from ._design import Design, design_of
from ._discrepancy import Discrepancy, discrepancy_and_gradient, optimal_weights
from ._energy import CLASH, PairEnergy
from ._enumeration import TIE, best_of_all
from ._generalized_variance import GeneralizedVariance
from ._goal import Goal, Tangent, information
from ._growing import growing
from ._imse import IMSE, imse_and_gradient
from ._integrals import Integrals
from ._kriging import check_sites, check_trend, representatives
from ._linear import Linear, linear_part
from ._max_variance import MaxVariance
from ._relaxed_imse import VirtualNoiseIMSE
from ._rule_set import NOTHING, RuleSet, as_rules, own_rules
from ._rules import Rules, as_mask, cheapest, default_rules, least_distance, least_spacing
from ._runs import Counts, Runs, Settled, has_formula
from ._settings import Settings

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
    "check",
]
