"""The one-call functions, with the types of their results."""

from ._compound import CompoundFit, compound_fit
from ._experiment import Experiment, Report, sheet_rows
from ._fredholm import FredholmFit, fredholm_fit, fredholm_matrix
from ._kriging import CRITERIA, kriging_design
from ._mmd import mmd_design
from ._optimal import optimal_design

__all__ = [
    "CompoundFit",
    "Experiment",
    "FredholmFit",
    "Report",
    "compound_fit",
    "fredholm_fit",
    "fredholm_matrix",
    "kriging_design",
    "mmd_design",
    "optimal_design",
]
