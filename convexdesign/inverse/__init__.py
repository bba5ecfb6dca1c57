"""Regularised inverse problems: the fit as a function of the penalty's strength, and choosing that."""

from ._cutoff import CutPath, choose_cut
from ._paths import LinearPath, Path, SolvedPath
from ._strength import choose, gcv

__all__: list[str] = []
