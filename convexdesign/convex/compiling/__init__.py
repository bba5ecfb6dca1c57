"""A declared problem, compiled for solvers: an objective and a feasible set, both of order 1.

A `Declaration` holds what the user wrote. For each solve, a `Program` reads the Parameters' present values, collects
the linear constraints in a `Polytope`, and chooses units for the weights. It then offers the problem in two shapes:
an `Outline` for Newton's method, and a `ConicForm` for CVXPY's solvers.

Throughout, w are the user's (N,) weights and v the scaled ones, with w = basis @ v. "Further variables" are all
variables other than the weights.
"""

from ._conic_form import ConicForm
from ._declaration import (
    DOMAINS,
    MAX_MEMORY,
    UNIT_SUM_DOMAINS,
    Constraints,
    Declaration,
    Declared,
    as_limit,
    check_memory,
    declared,
    variant,
)
from ._errors import Infeasible, not_estimable
from ._further_variables import completed, settle, value_far_away
from ._outline import Multipliers, Outline
from ._program import Program, compiled, program_of
from ._rewriting import Piece
from ._tangents import has_unbalanced_column
from ._types import Dual

__all__: list[str] = []
