"""Regularised solutions of Fredholm equations of the first kind, and the choice of their strength.

A discretised equation A h = b is solved by minimising misfit(h) + t * penalty(h). The *path* is that solution as a
function of the strength t. `fredholm_fit` tabulates a path, lets a rule choose t, and solves there.
"""

from ._compound_fit import CompoundFit, compound_fit
from ._fredholm_fit import FredholmFit, fredholm_fit
from ._matrix import fredholm_matrix

__all__: list[str] = []
