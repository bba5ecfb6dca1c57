"""What a user declares, checked."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import as_choice
from ..._support.cvxpy_internals import IdReservation
from ...criteria import (
    Criterion,
    Limit,
    Sketch,
    as_criterion,
    brief,
    built,
    holds_criterion,
    nodes,
    offending_part,
    sense_of,
    source_of,
    with_known_convexity,
)
from ...errors import InfeasibleError, InputError, SolverError

DOMAINS = ("simplex", "affine", "nonnegative", "free")
MAX_MEMORY = 4.0  # Gigabytes.
_BYTES_PER_ENTRY = 150  # What CVXPY and a solver need for each number of a conic form.

Rule = Callable[[cp.Variable], Any]
Constraints = Rule | Sequence[Rule]


class Declaration:
    """An objective, constraints and a domain. `DesignProblem` adds the solving."""

    def __init__(
        self, objective: Criterion, constraints: Constraints | None = None, *, domain: str = "simplex"
    ) -> None:
        self.objective = objective = as_criterion(objective, "objective")
        self.domain = as_choice(domain, "domain", DOMAINS)
        if objective.size is None:
            raise InputError(f"{objective!r} does not say how many weights there are. Use Term(..., size=N).")
        if objective.traits.unit_mass and domain not in ("simplex", "affine"):
            raise InputError(
                f"domain is {domain!r}, but the kernel of {objective!r} is only conditionally positive: the "
                "criterion is convex only where weights sum to 1. Use 'simplex' or 'affine'."
            )
        self.size = objective.size
        self.weights = cp.Variable(self.size, nonneg=domain in ("simplex", "nonnegative"), name="w")
        self._declared = tuple(_checked(item, k, self.size) for k, item in enumerate(_made(constraints, self.weights)))
        self._program: Any = None
        self._ids = IdReservation()
        if objective.traits.decreasing and domain in ("nonnegative", "free") and not self._declared:
            raise InputError(
                f"{objective!r} has no minimum on the domain {domain!r}: more weight is always better. "
                "Limit the total with a constraint, or use the domain 'simplex'."
            )
        if not objective.traits.derivatives:
            objective.expression(Sketch(self.size, nonneg=self.weights.is_nonneg()))  # Shows a Term's faults now.

    @cached_property
    def constraints(self) -> tuple[cp.Constraint, ...]:
        """The constraints on `weights`, with each `criterion <= limit` in its conic form."""
        return tuple(item(self.weights) if isinstance(item, Limit) else item for item in self._declared)


def declared(problem: Declaration) -> tuple[cp.Constraint | Limit, ...]:
    """The constraints as they were given, which costs nothing."""
    return problem._declared


def variant(problem: Any, objective: Criterion | None = None, constraints: Sequence[Any] | None = None) -> Any:
    """A problem on the same variables."""
    clone = copy.copy(problem)
    clone.objective, clone._program = objective or problem.objective, None
    if constraints is not None:
        vars(clone).pop("constraints", None)
        clone._declared = tuple(constraints)
    return clone


def _made(constraints: Any, weights: cp.Variable) -> Iterator[Any]:
    listed = () if constraints is None else constraints if isinstance(constraints, Sequence) else [constraints]
    for item in listed:
        if isinstance(item, Limit) or (isinstance(item, cp.Constraint) and holds_criterion(item)):
            yield item
        elif not callable(item):
            raise InputError("constraints must be a function of the weights, such as lambda w: [w <= 0.1].")
        else:
            made = built(item, weights, "constraints")
            yield from made if isinstance(made, Iterable) and not isinstance(made, cp.Expression) else [made]


def _checked(item: Any, position: int, size: int) -> cp.Constraint | Limit:
    if isinstance(item, cp.Constraint) and holds_criterion(item):  # CVXPY made it, from a Parameter on the left.
        if sense_of(item) != 1 or holds_criterion(item.args[-1]):
            raise InputError(f"Constraint {position} is not convex; write it as criterion <= limit.")
        item = as_criterion(item.args[0], "a constraint's side") <= item.args[1]
    if isinstance(item, Limit) and item.criterion.size not in (None, size):
        raise InputError(f"Constraint {position} is for {item.criterion.size} weights, but there are {size}.")
    if not isinstance(item, cp.Constraint | Limit):
        raise InputError(f"Constraint {position} is {brief(item)}; give CVXPY constraints on w.")
    if isinstance(item, Limit):
        constraint = item(Sketch(size, nonneg=True))
    else:
        constraint = item = with_known_convexity(item)
    if not constraint.is_dcp():
        raise InputError(
            f"Constraint {position} is not convex by CVXPY's rules, because of {offending_part(constraint)}. "
            "Write it as convex <= concave, or affine == affine."
        )
    for value in (node.value for node in nodes(constraint) if isinstance(node, cp.Constant)):
        if np.isnan(value.data if sparse.issparse(value) else value).any():
            raise InputError(f"Constraint {position} holds NaN; every coefficient must be a number.")
    return item


def as_limit(constraint: cp.Constraint | Limit, weights: cp.Variable) -> tuple[Criterion, float] | None:
    """The criterion and the present limit, if a constraint says `criterion <= limit` in either spelling."""
    if isinstance(constraint, Limit):
        criterion = constraint.criterion
        limit = constraint.limit
    elif isinstance(constraint, cp.constraints.Inequality):
        source = source_of(constraint.args[0])
        if source is None or source.argument is not weights:
            return None
        criterion = source.criterion
        limit = constraint.args[1]
    else:
        return None
    if not isinstance(limit, cp.Expression):
        return criterion, float(limit)
    if not limit.is_constant():
        return None
    return criterion, float(np.min(limit.value))


def not_estimable(objective: Criterion) -> InfeasibleError:
    return InfeasibleError(
        f"{objective!r} is infinite for all weights that meet the constraints: they leave too few candidates "
        "to estimate the parameters. Loosen them, or give the model a prior."
    )


def check_memory(problem: Declaration, max_memory: float) -> None:
    criteria = [problem.objective, *(item.criterion for item in problem._declared if isinstance(item, Limit))]
    if (needed := sum(one.traits.conic_entries for one in criteria) * _BYTES_PER_ENTRY / 1e9) > max_memory:
        raise SolverError(
            f"The conic form of {problem.objective!r} on {problem.size} candidates needs about {needed:.0f} GB, "
            f"more than max_memory={max_memory:g}. Use solver='newton' or fewer candidates, or raise max_memory."
        )
