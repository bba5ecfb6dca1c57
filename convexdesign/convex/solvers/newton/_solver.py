"""Newton's method on a working set of candidates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._support.runtime import one_thread
from ....criteria import squares_of
from ...compiling import Declaration, Program, program_of, variant
from .._base import Attempt, Settings, require_fit, starting_weights
from .._direct import exact_attempt, is_plain_quadratic
from ._on_simplex import SimplexRun
from ._sqp import Composite

_SMALL = 500  # Least squares on up to this many signed weights takes no time, dense or sparse.


@dataclass(frozen=True)
class Newton:
    """Newton's method for smooth criteria inside any convex problem: solver="newton".

    Sums, worst cases, limits, Terms and constraints stay as they are, and each smooth criterion within them is
    replaced by its quadratic model. A round prices all candidates, solves that problem on the support and the most
    promising others, and backtracks. E and G count as largest eigenvalues and maxima of smooth functions.
    """

    name = "newton"

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        program = program_of(problem)
        if program.integer:
            return "needs continuous variables"
        if program.objective.traits.derivatives == 2 or (outline := program.outline).pieces:
            return None
        smooth = program.parts.smooth or outline.separable
        return None if smooth else f"needs a part with second derivatives, which {problem.objective!r} does not have"

    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        return newton_attempt(program_of(problem), settings)


def suits_least_squares(program: Program) -> bool:
    """Whether one dense factorisation is the best way to the optimum."""
    if not is_plain_quadratic(program):
        return False
    return program.size <= _SMALL or not (
        program.rows.nonnegative or sparse.issparse(squares_of(program.objective, program.size).matrix)
    )


@one_thread()
def newton_attempt(program: Program, settings: Settings) -> Attempt:
    objective, start, rounds = program.objective, settings.start, 0
    if not program.rows.nonnegative and suits_least_squares(program):
        return exact_attempt(program)  # For a quadratic, one Newton step is exact.
    if program.domain == "simplex" and not program.constrained:
        traits = objective.traits
        if traits.derivatives == 2 and not traits.singular_optimum:
            run = SimplexRun(settings)
            start, rounds = run.solve(objective, starting_weights(objective, program.size, start)), run.rounds
            if run.stopped or not run.large:
                return Attempt(start, rounds, run.stopped)
        elif start is None and traits.guide is not None and not traits.guide.traits.singular_optimum:
            led = newton_attempt(Program(variant(program.problem, traits.guide)), settings)
            start, rounds = np.asarray(led.weights), led.iterations or 0
    return Composite(program, settings, rounds).solve(start)
