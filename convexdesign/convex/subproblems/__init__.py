"""Solvers of the structured quadratic programs that Newton's method sets up."""

from ._least_squares import Factorized, SignedFit
from ._model import Answer, Cones, Curvature, MatrixInequality, Model
from ._solve import TIGHT, solve_model
from ._system import LARGEST

__all__: list[str] = []
