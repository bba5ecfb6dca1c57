"""Regularised solutions of Fredholm equations of the first kind, and the choice of their strength."""

from ._compound_fit import CompoundFit, compound_fit
from ._fredholm_fit import FredholmFit, fredholm_fit, fredholm_matrix

__all__: list[str] = []
