"""What a user declares: an objective, constraints and a domain, checked as soon as they are given."""

import copy
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import as_choice
from ..._support.cvxpy_internals import IdReservation, PartialProblem
from ...criteria import (
    Criterion,
    Limit,
    Sketch,
    Weighted,
    as_criterion,
    brief,
    built,
    criterion_of,
    deferring_conic_forms,
    holds_criterion,
    nodes,
    offending_part,
    sense_of,
    source_of,
    with_known_convexity,
    with_weights,
)
from ...errors import InputError, SolverError

if TYPE_CHECKING:
    from ._program import Program

DOMAINS = ("simplex", "affine", "nonnegative", "free")

# The domains in which the weights sum to 1.
UNIT_SUM_DOMAINS = ("simplex", "affine")

# The gigabytes that a conic form may take by default. A larger one is refused before it is built.
MAX_MEMORY = 4.0

# What CVXPY and a solver need between them for each number of a conic form.
_BYTES_PER_CONIC_ENTRY = 150

# A function from the weight variable to one constraint or to several. A `Limit` is such a function too.
ConstraintFunction: TypeAlias = Callable[[cp.Variable], cp.Constraint | Iterable[cp.Constraint]]
Constraints: TypeAlias = ConstraintFunction | Sequence[ConstraintFunction]

# One checked constraint. `criterion <= limit` stays a `Limit`, since its conic form is costly and often not needed.
# For the same reason, a CVXPY constraint may hold stand-ins for the criteria in it.
Declared: TypeAlias = cp.Constraint | Limit

# A declaration or a `DesignProblem`, which this folder cannot import. What is made from one keeps its class.
Problem = TypeVar("Problem", bound="Declaration")


class Declaration:
    """An objective, constraints and a domain. `DesignProblem` adds the solving."""

    def __init__(
        self, objective: Criterion, constraints: Constraints | None = None, *, domain: str = "simplex"
    ) -> None:
        objective = as_criterion(objective, "objective")
        self.objective = objective
        self.domain = as_choice(domain, "domain", DOMAINS)
        if objective.size is None:
            raise InputError(f"{objective!r} does not say how many weights there are. Use Term(..., size=N).")
        if objective.traits.unit_mass and domain not in UNIT_SUM_DOMAINS:
            raise InputError(
                f"domain is {domain!r}, but the kernel of {objective!r} is only conditionally positive: the "
                "criterion is convex only where weights sum to 1. Use 'simplex' or 'affine'."
            )

        self.size = objective.size
        nonnegative = domain in ("simplex", "nonnegative")
        self.weights = cp.Variable(self.size, nonneg=nonnegative, name="w")
        given = _each_constraint(constraints, self.weights)
        self._declared = tuple(_checked(item, position, self.size) for position, item in enumerate(given))
        # Set only while a solve is under way: see `compiled`.
        self._program: Program | None = None
        # Never read: it acts when the problem is unpickled in another process.
        self._ids = IdReservation()

        if objective.traits.decreasing and domain not in UNIT_SUM_DOMAINS and not self._declared:
            raise InputError(
                f"{objective!r} has no minimum on the domain {domain!r}: more weight is always better. "
                "Limit the total with a constraint, or use the domain 'simplex'."
            )
        if not objective.traits.derivatives:
            # Building the expression shows a Term's faults now, rather than in the middle of a solve.
            objective.expression(Sketch(self.size, nonneg=nonnegative))

    @cached_property
    def constraints(self) -> tuple[cp.Constraint, ...]:
        """The constraints on `weights`, with each criterion in its conic form."""
        return tuple(_without_stand_ins(constraint_on(item, self.weights), self.weights) for item in self._declared)


def constraint_on(item: Declared, weights: cp.Variable) -> cp.Constraint:
    """Return a `Limit` as a CVXPY constraint on these weights, and any other constraint as it is."""
    if isinstance(item, Limit):
        return item(weights)
    return item


def _without_stand_ins(constraint: cp.Constraint, weights: cp.Variable) -> cp.Constraint:
    """Return the constraint itself, or a copy with the conic form of each criterion that has a stand-in there."""
    return with_weights(constraint, weights, weights)


def declared(problem: Declaration) -> tuple[Declared, ...]:
    """Return the constraints as they were given. Unlike `problem.constraints`, this builds no conic form."""
    return problem._declared


def variant(
    problem: Problem, objective: Criterion | None = None, constraints: Sequence[Declared] | None = None
) -> Problem:
    """Return a problem on the same variables, with another objective or other constraints. Neither is checked."""
    clone = copy.copy(problem)
    clone._program = None
    if objective is not None:
        clone.objective = objective
    if constraints is not None:
        clone._declared = tuple(constraints)
        # The copy has inherited the cached conic forms of the old constraints.
        vars(clone).pop("constraints", None)
    return clone


def _each_constraint(constraints: Constraints | None, weights: cp.Variable) -> Iterator[object]:
    """Yield the user's constraints one by one, still unchecked, calling each function on the weights."""
    if constraints is None:
        return
    if not isinstance(constraints, Sequence):
        constraints = [constraints]
    for item in constraints:
        if isinstance(item, Limit) or _is_disguised_limit(item):
            yield item
            continue
        if not callable(item):
            raise InputError("constraints must be a function of the weights, such as lambda w: [w <= 0.1].")
        yield from _returned_by(item, weights)


def _returned_by(function: ConstraintFunction, weights: cp.Variable) -> list[object]:
    """Return the constraints that a user's function makes, without building any large conic form that can wait."""
    with deferring_conic_forms(weights):
        returned = built(function, weights, "constraints")
        # A bare expression is a mistake, which should be reported whole and not entry by entry.
        if isinstance(returned, Iterable) and not isinstance(returned, cp.Expression):
            items = list(returned)
        else:
            items = [returned]

    for position, item in enumerate(items):
        if not isinstance(item, cp.Constraint) or holds_criterion(item):
            continue
        # CVXPY values a partial minimisation by solving it, which it cannot do with stand-ins.
        if any(isinstance(node, PartialProblem) for node in nodes(item)):
            items[position] = _without_stand_ins(item, weights)
    return items


def _is_disguised_limit(item: object) -> bool:
    """Whether CVXPY has made a constraint of a bare criterion, as it does for `Parameter >= criterion`."""
    return isinstance(item, cp.Constraint) and holds_criterion(item)


def _undisguised(constraint: cp.Constraint, position: int) -> Declared:
    """Return the `Limit` that a constraint on a bare criterion means."""
    if sense_of(constraint) != 1 or holds_criterion(constraint.args[-1]):
        raise InputError(f"Constraint {position} is not convex; write it as criterion <= limit.")
    criterion = as_criterion(constraint.args[0], "a constraint's side")
    return criterion <= constraint.args[1]


def _checked(item: object, position: int, size: int) -> Declared:
    """Return one of the user's constraints as it is stored, or raise an error that names its position."""
    if _is_disguised_limit(item):
        item = _undisguised(item, position)
    if isinstance(item, Limit):
        if item.criterion.size not in (None, size):
            raise InputError(f"Constraint {position} is for {item.criterion.size} weights, but there are {size}.")
        _require_convex_without_nan(item(Sketch(size, nonneg=True)), position)
        return item
    if not isinstance(item, cp.Constraint):
        raise InputError(f"Constraint {position} is {brief(item)}; give CVXPY constraints on w.")
    constraint = with_known_convexity(item)
    _require_convex_without_nan(constraint, position)
    return constraint


def _require_convex_without_nan(constraint: cp.Constraint, position: int) -> None:
    """Raise an error if a constraint breaks CVXPY's rules of convexity, or if one of its constants holds NaN."""
    if not constraint.is_dcp():
        raise InputError(
            f"Constraint {position} is not convex by CVXPY's rules, because of {offending_part(constraint)}. "
            "Write it as convex <= concave, or affine == affine."
        )
    for node in nodes(constraint):
        if not isinstance(node, cp.Constant):
            continue
        entries = node.value
        if sparse.issparse(entries):
            entries = entries.data
        if np.isnan(entries).any():
            raise InputError(f"Constraint {position} holds NaN; every coefficient must be a number.")


def as_limit(constraint: Declared, weights: cp.Variable) -> tuple[Criterion, float] | None:
    """Return the criterion and its present limit if a constraint caps a criterion of the weights, or else None.

    Both `criterion <= limit` and `criterion.expression(w) <= limit` are recognised, and so is the latter after any
    arithmetic that leaves a positive combination of criteria below zero.
    """
    if isinstance(constraint, Limit):
        criterion = constraint.criterion
        limit = constraint.limit
    elif isinstance(constraint, cp.constraints.Inequality):
        source = source_of(constraint.args[0])
        if source is None or source.argument is not weights:
            return _as_limited_sum(constraint, weights)
        criterion = source.criterion
        limit = constraint.args[1]
    else:
        return None

    if not isinstance(limit, cp.Expression):
        return criterion, float(limit)
    if not limit.is_constant():
        return None
    # Of a vector of limits, the least is the one that binds.
    return criterion, float(np.min(limit.value))


def _as_limited_sum(constraint: cp.Constraint, weights: cp.Variable) -> tuple[Criterion, float] | None:
    """Return a sum of criteria and its limit if that is all that an inequality holds, or else None."""
    if constraint.size != 1 or constraint.expr.is_affine():
        return None
    excess = criterion_of(constraint.expr, weights)
    if not isinstance(excess, Weighted):
        return None
    return Weighted(excess.terms), -excess.constant


def check_memory(problem: Declaration, max_memory: float) -> None:
    """Raise `SolverError` if the problem's conic form would need more than `max_memory` gigabytes."""
    limited = [item.criterion for item in problem._declared if isinstance(item, Limit)]
    entries = sum(criterion.traits.conic_entries for criterion in [problem.objective, *limited])
    gigabytes = entries * _BYTES_PER_CONIC_ENTRY / 1e9
    if gigabytes > max_memory:
        raise SolverError(
            f"The conic form of {problem.objective!r} on {problem.size} candidates needs about {gigabytes:.0f} GB, "
            f"more than max_memory={max_memory:g}. Use solver='newton' or fewer candidates, or raise max_memory."
        )
