"""The one-call functions, with the types of their results."""

from ._compound import CompoundFit, compound_fit
from ._fredholm import FredholmFit, fredholm_fit, fredholm_matrix
from ._kriging import CRITERIA, kriging_design
from ._mmd import mmd_design

__all__ = [
    "CompoundFit",
    "FredholmFit",
    "compound_fit",
    "fredholm_fit",
    "fredholm_matrix",
    "kriging_design",
    "mmd_design",
]
