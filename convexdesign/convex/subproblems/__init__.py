"""Solvers of the structured quadratic programs that Newton's method sets up, and of least squares.

`solve_model` takes a `Model` to block principal pivoting, to an interior-point method or to Clarabel. Small dense
problems on the simplex, and least squares without constraints, have methods of their own.
"""

from ._factorization import MAX_DENSE_UNKNOWNS
from ._least_squares import Factorized, SignedFit
from ._model import ActiveSet, Answer, Cones, Curvature, MatrixInequality, Model
from ._simplex import nonnegative_least_squares, simplex_least_squares, simplex_quadratic_program
from ._solve import TIGHT, solve_model

__all__: list[str] = []
