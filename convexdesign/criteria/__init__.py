"""Convex functions of a weight vector."""

# isort: off
from ._base import Criterion, Squares, Traits, as_criterion, slope_at, squares_of, transfers  # Before the algebra.

# isort: on
from . import penalties
from ._algebra import Weighted, holds_criterion
from ._base import Limit
from ._check import check
from ._local import about_level, local_model
from ._pieces import Eigenvalue, Family, Sketch, source_of
from ._probe import confirm_inherited_gradients
from ._quadratic import MMD, Energy, LeastSquares, Misfit
from ._term import Term, built, shared_variables
from ._worst_case import WorstCase, piece_of
from .expressions._messages import brief, offending_part
from .expressions._scaling import Scaler
from .expressions._trees import (
    FEASIBLE,
    FLOOR,
    Evaluation,
    affine_form,
    free_variables,
    jacobians,
    nodes,
    numeric,
    sense_of,
    with_known_convexity,
)
from .information._base import scaled_expression
from .information._classical import AOptimality, COptimality, DOptimality, IOptimality, PhiOptimality, without_logarithm
from .information._extremes import EOptimality, GOptimality
from .information._linear_model import LinearModel, as_semidefinite
from .information._second_order import second_order

__all__ = [
    "MMD",
    "AOptimality",
    "COptimality",
    "Criterion",
    "DOptimality",
    "EOptimality",
    "Energy",
    "GOptimality",
    "IOptimality",
    "Misfit",
    "PhiOptimality",
    "Term",
    "Traits",
    "WorstCase",
    "check",
    "penalties",
]
