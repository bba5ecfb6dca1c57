"""From criteria to n points: the search engine, its rules, and its bounds."""

from ._annealing import anneal, annealed, cooling, every
from ._check import check
from ._criterion import ALL, ExactCriterion, State, Traits, as_exact, as_value, log_root
from ._descent import descend
from ._design import Design, design_of
from ._enumeration import TIE, best_of_all
from ._exchange import exchange, increment, increment_decrement, nested_designs
from ._extraction import Extraction, extract
from ._multistart import Budget, Stage, Start, descent_from, multistart
from ._plans import Plan, is_dense, search_any, search_by_rows
from ._refinement import bounding_box, descend_in_box, inside, refine, spaced
from ._representatives import representatives
from ._search import Search
from .bounds._branching import branch_and_bound, root_bound
from .rules._rule_set import NOTHING, RuleSet, own_rules
from .rules._rules import Rules, as_mask, least_spacing, unplaced
from .runs._rounding import round_design
from .runs._runs_search import apportion

__all__: list[str] = []
