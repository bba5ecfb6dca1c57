"""A user's constraints: checking them, bringing them to order 1, and measuring their breach."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from ..criteria import brief, built, offending_part
from ..errors import InputError

Rule = Callable[[cp.Variable], Iterable[cp.Constraint] | cp.Constraint]
Constraints = Rule | Sequence[Rule]


def checked(constraints: Constraints | None, weights: cp.Expression) -> tuple[cp.Constraint, ...]:
    if constraints is None:
        return ()
    found: tuple[Any, ...] = ()
    for function in constraints if isinstance(constraints, Sequence) else [constraints]:
        if not callable(function):
            raise InputError("constraints must be a function of the weights, such as lambda w: [w <= 0.1].")
        made = built(function, weights, "constraints")
        found += tuple(made) if isinstance(made, Iterable) else (made,)
    for position, constraint in enumerate(found):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"Constraint {position} is {brief(constraint)}; give CVXPY constraints on w.")
        if not constraint.is_dcp():
            raise InputError(
                f"Constraint {position} is not convex by CVXPY's rules, because of {offending_part(constraint)}. "
                "Write it as convex <= concave, or affine == affine."
            )
        if any(np.isnan(c.value.data if hasattr(c.value, "nnz") else c.value).any() for c in constraint.constants()):
            raise InputError(f"Constraint {position} holds NaN; every coefficient must be a number.")
    return found


def rescaled(constraint: cp.Constraint, weights: cp.Variable) -> tuple[cp.Constraint, Any]:
    """A linear constraint with coefficients of order 1, and the units that its rows were divided by.

    Solvers' tolerances are absolute, so they would ignore a budget in tiny units and stall on a huge one.
    """
    kinds = (cp.constraints.Inequality, cp.constraints.Equality)
    if not isinstance(constraint, kinds) or not constraint.expr.is_affine():
        return constraint, 1.0
    if [variable.id for variable in constraint.variables()] != [weights.id]:
        return constraint, 1.0
    probes = []
    for probe in (np.zeros(weights.size), *np.random.default_rng(0).normal(size=(4, weights.size))):
        weights.save_value(probe)
        probes.append(constraint.expr.value)
    weights.save_value(None)
    if any(probe is None for probe in probes) or not np.isfinite(probes).all():
        return constraint, 1.0
    sizes = np.abs(np.array(probes[1:]) - probes[0]).max(axis=0)
    units = np.where((sizes > 0) & ((sizes < 1e-2) | (sizes > 1e3)), sizes, 1.0)
    if (units == 1).all():
        return constraint, 1.0
    row = cp.multiply(1 / units, constraint.expr)
    return (row <= 0 if isinstance(constraint, kinds[0]) else row == 0), units


def breach(constraint: cp.Constraint) -> float:
    """How far the variables' values break a constraint, relative to its sides if those exceed 1."""
    try:
        with np.errstate(all="ignore"):
            found = float(np.max(constraint.violation()))
            if found > 1e-12:
                sides = np.concatenate([np.ravel(side.value) for side in constraint.args])
                found /= np.abs(sides[np.isfinite(sides)]).max(initial=1.0)
    except (ValueError, cp.SolverError):  # A variable without a value, or a singular matrix.
        return np.inf
    return found if np.isfinite(found) else np.inf


def dual_of(dual: Any, factor: Any) -> Any:
    if isinstance(dual, list):
        return [dual_of(part, factor) for part in dual]
    return None if dual is None else float(factor * dual) if np.ndim(dual) == 0 else factor * np.asarray(dual)
