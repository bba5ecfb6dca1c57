"""A declared problem, compiled for solvers: an objective and a feasible set."""

from ._constraints import Constraints, checked
from ._program import (
    DOMAINS,
    FEASIBLE,
    MAX_MEMORY,
    Declaration,
    Program,
    check_memory,
    not_estimable,
    program_of,
    with_constraint,
)
from ._region import Region

__all__: list[str] = []
