"""Quadratic criteria by linear algebra."""

from dataclasses import dataclass

from ..._support.linalg import DENSE_LIMIT, as_dense
from ...criteria import Squares, squares_of
from ..compiling import Declaration, Program, program_of
from ..subproblems import SignedFit
from ._base import Attempt, Proved, Settings, require_fit
from .newton._simplex_qp import nonnegative_least_squares, simplex_least_squares


def dense_form(program: Program) -> Squares:
    form = squares_of(program.objective, program.size)
    return form._replace(matrix=as_dense(form.matrix))


def is_plain_quadratic(program: Program) -> bool:
    return program.objective.traits.quadratic and not program.constrained and program.size <= DENSE_LIMIT


@dataclass(frozen=True)
class Direct:
    """Least squares, for quadratic criteria on any domain without constraints: solver="direct".

    It uses a pivoted QR decomposition, or Lawson and Hanson's active-set method where weights are not negative. O(N^3).
    """

    name = "direct"

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        program = program_of(problem)
        if not program.objective.traits.quadratic or program.constrained:
            return "needs a quadratic criterion and no constraints"
        return None if program.size <= DENSE_LIMIT else f"takes at most {DENSE_LIMIT} weights"

    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        return exact_attempt(program_of(problem))


def exact_attempt(program: Program) -> Attempt:
    matrix, data, constant = dense_form(program)
    if program.domain == "simplex":
        return Attempt(simplex_least_squares(matrix, data), 1)
    if program.domain == "nonnegative":
        return Attempt(nonnegative_least_squares(matrix, data), 1)
    weights = (fit := SignedFit(matrix, data, program.domain == "affine")).solution()
    value = float(((matrix @ weights - data) ** 2).sum() + constant)
    return Proved(weights, 1, bound=value - fit.excess(weights), value=value)
