"""Which solver a name means, and which solvers to try when the user names none."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..errors import InputError, SolverError
from .compiling import Program
from .solvers import Conic, Direct, Gradient, Newton, Solver, VertexExchange, installed, suits_least_squares

# Any other name is taken for that of a CVXPY solver.
_BUILT_IN_SOLVERS: dict[str, Callable[..., Solver]] = {
    Newton.name: Newton,
    VertexExchange.name: VertexExchange,
    Direct.name: Direct,
    Gradient.name: Gradient,
}

# In the order of preference.
_MIXED_INTEGER_SOLVERS = ("MOSEK", "GUROBI", "CPLEX", "SCIP", "HIGHS")


def as_solver(solver: str | Solver, options: Mapping[str, Any]) -> Solver:
    """Return the solver of this name, made with the options; or the user's own object, once it is checked."""
    if not isinstance(solver, str):
        if not hasattr(solver, "solve") or isinstance(solver, type):
            raise InputError(f"solver is {solver!r}; give a name, or an object with a solve method.")
        if options:
            raise InputError(f"The options {list(options)} belong in the solver object's constructor.")
        return solver

    built_in = _BUILT_IN_SOLVERS.get(solver.lower().replace("-", "_"))
    if built_in is None:
        return Conic(solver, **options)
    try:
        return built_in(**options)
    except TypeError:
        raise InputError(f"Solver {solver!r} does not take the options {list(options)}; drop them.") from None


def able_solvers(program: Program, notes: list[str]) -> Iterator[str]:
    """Yield the names of the solvers that take the problem, from the most specialised on.

    A solver is asked only when its turn comes. If it refuses, its reason is appended to `notes`.
    """
    any_able = False
    for name in _default_order(program):
        reason = as_solver(name, {}).refusal(program.problem)
        if reason is None:
            any_able = True
            yield name
        elif name != "direct":
            # The direct solver refuses all but plain quadratics, which is not worth a note.
            notes.append(f"{name} {reason}")
    if not any_able:
        raise SolverError(
            "Integer variables need a mixed-integer conic solver, and none is installed. "
            "Install the 'scip' extra, or: pip install pyscipopt. For whole runs, use round_design."
        )


def _default_order(program: Program) -> list[str]:
    """Return the names of the solvers that might take the problem, in the order in which they are tried."""
    if program.integer:
        return [name for name in _MIXED_INTEGER_SOLVERS if name in installed()]
    if suits_least_squares(program):
        return ["direct", "newton", "CLARABEL", "SCS"]
    return ["newton", "direct", "CLARABEL", "SCS"]
