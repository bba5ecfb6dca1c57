"""What a user declares, and the same compiled for one solve."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np

from .._checks import Array, as_choice
from ..criteria import Criterion, as_criterion, brief, declared_terms
from ..errors import InfeasibleError, InputError, SolverError
from ._constraints import Constraints, breach, checked, dual_of, rescaled
from ._region import Region

DOMAINS = ("simplex", "affine", "nonnegative", "free")
FEASIBLE = 1e-7  # The relative violation of a constraint that is put down to rounding.
MAX_MEMORY = 4.0  # Gigabytes.
_BYTES_PER_ENTRY = 150  # What CVXPY and a solver need for each number of a conic form.


class Declaration:
    """An objective, constraints and a domain, checked. `DesignProblem` adds the solving."""

    def __init__(
        self, objective: Criterion, constraints: Constraints | None = None, *, domain: str = "simplex"
    ) -> None:
        self.objective, self.domain = (
            as_criterion(objective, "objective"),
            as_choice(domain, "domain", DOMAINS),
        )
        if objective.size is None:
            raise InputError(f"{objective!r} does not say how many weights there are. Use Term(..., size=N).")
        if objective.traits.unit_mass and domain not in ("simplex", "affine"):
            raise InputError(
                f"domain is {domain!r}, but the kernel of {objective!r} is only conditionally positive: the "
                "criterion is convex only where weights sum to 1. Use 'simplex' or 'affine'."
            )
        self.size = objective.size
        self.weights = cp.Variable(self.size, nonneg=domain in ("simplex", "nonnegative"), name="w")
        self.constraints = checked(constraints, self.weights)
        if objective.traits.decreasing and domain in ("nonnegative", "free") and not self.constraints:
            raise InputError(
                f"{objective!r} has no minimum on the domain {domain!r}: more weight is always better. "
                "Limit the total with a constraint, or use the domain 'simplex'."
            )
        self._program = Program(self)


def program_of(problem: Declaration) -> "Program":
    return problem._program


def with_constraint(problem: Any, constraint: cp.Constraint) -> Any:
    clone = copy.copy(problem)
    clone.constraints = (*problem.constraints, constraint)
    clone._program = Program(clone)
    return clone


class Program:
    """A declaration with its constraints scaled, and what solvers ask of its feasible set."""

    def __init__(self, problem: Declaration) -> None:
        self.objective, self.size, self.domain = problem.objective, problem.size, problem.domain
        self.weights, self.constraints = problem.weights, problem.constraints
        self._rescaled = [rescaled(constraint, self.weights) for constraint in self.constraints]
        parts = [*self.constraints, *declared_terms(self.objective, self.weights)]
        self.parameters = [parameter for part in parts for parameter in part.parameters()]
        variables = {variable.id: variable for part in parts for variable in part.variables()}
        self.others = [variable for key, variable in variables.items() if key != self.weights.id]
        self.integer = any(v.attributes["boolean"] or v.attributes["integer"] for v in self.others)

    def total(self) -> list[cp.Constraint]:
        return [cp.sum(self.weights) == 1] if self.domain in ("simplex", "affine") else []

    def all_constraints(self) -> list[cp.Constraint]:
        return [*self.total(), *(constraint for constraint, _ in self._rescaled)]

    def region(self) -> Region:
        return Region(self.weights, self.all_constraints())  # Not cached: Parameters change.

    def clip(self, weights: Array) -> Array:
        """Weights in the domain, close to the given ones."""
        if self.domain in ("simplex", "nonnegative"):
            weights = np.maximum(weights, 0)
        if self.domain == "simplex":
            return weights / weights.sum() if weights.any() else np.full(self.size, 1 / self.size)
        return weights + (1 - weights.sum()) / self.size if self.domain == "affine" else weights

    def violation(self, weights: Array) -> float:
        """The worst breach of a user's constraint, relative to its sides, at the other variables' values."""
        self.weights.save_value(weights)
        return max((breach(constraint) for constraint, _ in self._rescaled), default=0.0)

    def duals(self, scale: float) -> tuple[Any, ...]:
        """The duals of the last solve, whose objective was divided by `scale`, in the user's units."""
        return tuple(dual_of(constraint.dual_value, scale / units) for constraint, units in self._rescaled)

    def infeasible(self) -> InfeasibleError:
        """An error that names the first constraint that cannot be met."""
        constraints = self.all_constraints()
        for position, constraint in enumerate(() if self.integer else self.constraints):
            region = Region(self.weights, constraints[: len(constraints) - len(self.constraints) + position + 1])
            try:
                if region.minimize(np.arange(self.size), np.zeros(self.size)) is not None:
                    continue
            except SolverError:
                pass  # Infeasible by too little for the solver to prove it.
            earlier = " together with those before it" if position else ""
            return InfeasibleError(
                f"No weights in the domain {self.domain!r} meet constraint {position}, {brief(constraint)}"
                f"{earlier}. Loosen or drop it." + " The weights are shares that sum to 1." * bool(self.total())
            )
        if self.integer:
            return InfeasibleError("No weights meet all the constraints. Loosen or drop one.")
        return not_estimable(self.objective)


def not_estimable(objective: Criterion) -> InfeasibleError:
    return InfeasibleError(
        f"{objective!r} is infinite for all weights that meet the constraints: they leave too few candidates "
        "to estimate the parameters. Loosen them, or give the model a prior."
    )


def check_memory(problem: Declaration, max_memory: float) -> None:
    needed = problem.objective.traits.conic_entries * _BYTES_PER_ENTRY / 1e9
    if needed > max_memory:
        smooth = problem.objective.traits.derivatives == 2 and problem.domain == "simplex"
        remedy = "Use solver='newton'" if smooth else "Use fewer candidates, or a smooth criterion with solver='newton'"
        raise SolverError(
            f"The conic form of {problem.objective!r} on {problem.size} candidates needs about {needed:.0f} GB, "
            f"more than max_memory={max_memory:g}. {remedy}, or raise max_memory."
        )
