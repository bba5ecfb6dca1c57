"""Convex functions of a weight vector."""

# `_base` must load first. Its operators build sums of criteria, so it loads the modules of those itself.
from . import _base, penalties
from ._base import Criterion
from ._check import check
from ._combination import confirm_inherited_gradients
from ._compiled import criterion_of
from ._criterion_list import CriterionList
from ._energies import MMD, Energy
from ._forms import CovarianceForm, EigenvalueForm, MaximumForm, suits_newton
from ._least_squares import LeastSquares, Misfit
from ._leaves import expects_large_support, is_of_information, leaves_of
from ._limit import Limit
from ._local_models import about_level, local_model
from ._matrix import MatrixCriterion
from ._operands import as_criterion, holds_criterion
from ._recognition import recognised
from ._shortcuts import Squares, slope_at, squares_of, transfers
from ._sources import Sketch, deferring_conic_forms, is_stand_in, source_of
from ._term import Term, built, shared_variables
from ._traits import Traits
from ._weighted import Weighted
from ._worst_case import WorstCase, is_worst_case, piece_of
from .expressions._evaluation import FEASIBLE, FLOOR, Evaluation, numeric
from .expressions._linear_maps import affine_form, jacobians
from .expressions._messages import brief, offending_part
from .expressions._scaling import Scaler
from .expressions._substitution import with_weights
from .expressions._trees import free_variables, nodes, sense_of, with_known_convexity
from .information._base import LARGEST_VALUED_TABLE, scaled_expression
from .information._detached import ClosedForm, Detached, detached
from .information._determinant import DOptimality, without_logarithm
from .information._exchanges import SINGULAR_RATIO, exchanged_inverses
from .information._extremes import EOptimality, GOptimality
from .information._formulas import (
    DeterminantFormulas,
    Exchanges,
    Formulas,
    TraceFormulas,
    information_matrices,
    inverse_roots,
    sensitivities,
)
from .information._linear_model import LinearModel, as_semidefinite
from .information._phi import PhiOptimality
from .information._second_order import second_order
from .information._traces import AOptimality, COptimality, IOptimality

__all__ = [
    "MMD",
    "AOptimality",
    "COptimality",
    "CovarianceForm",
    "Criterion",
    "DOptimality",
    "EOptimality",
    "EigenvalueForm",
    "Energy",
    "GOptimality",
    "IOptimality",
    "MatrixCriterion",
    "MaximumForm",
    "Misfit",
    "PhiOptimality",
    "Term",
    "Traits",
    "WorstCase",
    "check",
    "penalties",
]
