"""A declared problem, compiled for solvers: an objective and a feasible set, both of order 1."""

from ._declaration import (
    DOMAINS,
    MAX_MEMORY,
    Constraints,
    Declaration,
    as_limit,
    check_memory,
    declared,
    not_estimable,
    variant,
)
from ._outline import Multipliers, Outline, has_unbalanced_column
from ._polytope import Infeasible
from ._program import Program, compiled, completed, program_of, settle, value_far_away
from ._rewriting import Piece

__all__: list[str] = []
