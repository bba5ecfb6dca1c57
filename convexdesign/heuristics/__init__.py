"""Searches that turn weights, or a criterion, into actual points."""

from ._annealing import anneal
from ._branching import branch_and_bound, root_bound
from ._compression import ESTIMATED, cell_by_cell, compressed, is_crowded
from ._continuous import Optimum, optimal_measure, sensitivity
from ._coordinates import exchanged
from ._exchange import exchange, increment, increment_decrement, nested_designs
from ._extraction import Extraction, extract
from ._herding import herd
from ._latin import latin_points
from ._plans import Plan, is_dense, search_any, search_by_rows
from ._refinement import bounding_box, descend_in_box, inside, refine, spaced
from ._rounding import round_design
from ._runs_search import apportion
from ._search import Search

__all__ = [
    "Extraction",
    "anneal",
    "apportion",
    "exchange",
    "extract",
    "herd",
    "increment",
    "increment_decrement",
    "nested_designs",
    "refine",
    "round_design",
]
