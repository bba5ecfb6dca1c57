"""A declaration, compiled for one solve."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import has_integers, valued
from ..._support.runtime import Deadline
from ...criteria import FEASIBLE, FLOOR, Criterion, Evaluation, Limit, Sketch, free_variables, nodes, shared_variables
from ...errors import InputError, SolverError
from ..subproblems import TIGHT, Curvature, Model, solve_model
from ._declaration import Declaration, declared
from ._outline import Outline, fall, in_basis, outline_of
from ._parts import Parts
from ._polytope import Polytope, polytope_of
from ._rewriting import Rewriter, scaled_dual
from ._units import fitted_units, searched_total, turned_basis

_NEGLIGIBLE = 1e-2  # A weight that cannot reach this share of an equal one gets a unit of its own.

# The look for better values of the further variables goes to _STRETCH * _FAR times their usual size.
_STRETCH = 1e6
_FAR = 1e3
_KEPT_FAR_AWAY = 1e-2 * FEASIBLE  # There, a breach within the usual tolerance could itself be the gain.


class Program:
    """The problem at the Parameters' present values, in weights v = w / `units` that sum to about 1.

    `near` are weights whose size the solution is known to have. `like` lends its units. `stretch` multiplies those
    of the further variables.
    """

    def __init__(
        self, problem: Declaration, near: Array | None = None, like: "Program | None" = None, stretch: float = 1.0
    ) -> None:
        self.stretch = stretch
        self.problem, self.size, self.domain, self.near = problem, problem.size, problem.domain, near
        # The objective with the Parameters' present values. Its Terms read theirs as they are evaluated.
        self.objective = problem.objective.restricted_to(np.arange(self.size), np.zeros(self.size))
        self._weights = Sketch(self.size, nonneg=problem.weights.is_nonneg(), name="w"), problem.weights
        self._constraints = [item(self._weights[0]) if isinstance(item, Limit) else item for item in declared(problem)]
        self._items = [*self._constraints, *([] if self.objective.traits.derivatives else [self._sketch])]
        every = [node for item in self._items for node in nodes(item)]
        for parameter in (node for node in every if isinstance(node, cp.Parameter) and node.value is None):
            raise InputError(f"The Parameter {parameter.name()} has no value; set it before solving.")
        variables = [node for node in every if isinstance(node, cp.Variable)]
        self.integer = any(isinstance(node, cp.FiniteSet) for node in every) or any(map(has_integers, variables))
        in_objective = self._variables_of_objective()
        self.others = list(dict.fromkeys([*self._variables_of_constraints(), *in_objective]))
        self.lifted = bool(in_objective)
        self.rows, self._origins = polytope_of(problem)
        self._general = {k: item for k, item in enumerate(self._constraints) if k not in self._origins}
        if like is not None:
            self.units = like.units

    def _variables_of_objective(self) -> list[cp.Variable]:
        """Its further variables, without those that a Term makes for itself."""
        if self.objective.traits.derivatives:
            return []
        sketch, weights = self._weights
        found = shared_variables(self._sketch, partial(self.objective.expression, sketch), sketch)
        return [variable for variable in found if variable is not weights]

    def _variables_of_constraints(self) -> list[cp.Variable]:
        """The same for the constraints."""
        sketch, weights = self._weights
        found = []
        for item, constraint in zip(declared(self.problem), self._constraints, strict=True):
            if isinstance(item, Limit):
                found += shared_variables(constraint, partial(item, sketch), sketch)
            else:
                found += free_variables(constraint)
        return [variable for variable in found if variable is not weights]

    @cached_property
    def _sketch(self) -> cp.Expression:
        return self.objective.expression(self._weights[0])

    @property
    def constrained(self) -> bool:
        return bool(self._constraints)

    @property
    def linear(self) -> bool:
        """Whether `rows` hold all the constraints."""
        return not self._general

    @cached_property
    def parts(self) -> Parts:
        return Parts(self.objective, self._weights)

    @cached_property
    def units(self) -> Array:
        units = None if self.domain == "simplex" else fitted_units(self.parts)
        units = np.ones(self.size) if units is None and self.domain in ("simplex", "affine") else units
        if self.near is not None and self.near.any():
            units = np.ones(self.size) if units is None else units
            units = units * np.abs(self.near / units).sum()
        elif units is None:
            knapsack = self.rows.knapsack
            fixed = knapsack and knapsack[2] and knapsack[1] > 0 and knapsack[1] / np.median(knapsack[0])
            units = np.full(self.size, fixed or searched_total(self.rows, self._judge))
        most = self.size * np.maximum(np.abs(self.rows.box[0]), np.abs(self.rows.ceilings))
        return np.where((most > 0) & (most < _NEGLIGIBLE * units), most, units)

    def _judge(self, weights: Array) -> tuple[float, float]:
        weights = np.minimum(weights, self.rows.ceilings)  # Or one prohibitive cost would rule out every total.
        idle = {variable: np.zeros(variable.shape) for variable in self.others}
        with valued(dict.fromkeys(self._weights, weights) | idle), np.errstate(all="ignore"):
            evaluation = Evaluation()
            try:
                breach = sum(min(evaluation.breach(item), 1.0) for item in self._constraints)
                return breach, self.objective.value(weights)
            except SolverError:  # At an absurd total, a Term's own variables can defeat the solver.
                return np.inf, np.inf

    @cached_property
    def basis(self) -> Any:
        """w = basis @ v: the units on a diagonal, unless an ill-conditioned quadratic needs a dense one."""
        signed = self.linear and not self.rows.nonnegative
        turned = turned_basis(self.objective, self.rows, self.units) if signed else None
        return sparse.diags_array(self.units) if turned is None else turned

    @property
    def scaled_objective(self) -> Criterion:
        return in_basis(self.objective, self.basis)

    def scaled(self, weights: Array) -> Array:
        return weights / self.units if sparse.issparse(self.basis) else np.linalg.solve(self.basis, weights)

    @cached_property
    def _scaled_rows(self) -> tuple[Polytope, Array]:
        return self.rows.scaled(self.basis)

    @property
    def polytope(self) -> Polytope:
        return self._scaled_rows[0]

    @cached_property
    def reference(self) -> Array:
        """A usual v, with weight on every candidate."""
        equal = np.full(self.size, 1 / self.size)
        return equal if self.near is None else 0.99 * self.scaled(self.near) + 0.01 * equal

    def scale_at(self, weights: Array) -> float:
        """What tolerances are relative to."""
        scale = self.objective.tolerance_scale(weights)
        return scale if 0 < scale < np.inf else 1.0

    @cached_property
    def scale(self) -> float:
        """The objective's usual size."""
        rewriter = self._rewriter(self._items, True) if self.others else None
        with valued({} if rewriter is None or self.near is not None else rewriter.usual_values()):
            return self.scale_at(self.basis @ self.reference if self.near is None else self.near)

    def _rewriter(self, items: Sequence[Any], outlined: bool) -> Rewriter:
        return Rewriter(self._weights, self.basis, self.reference, items, outlined=outlined, stretch=self.stretch)

    @cached_property
    def outline(self) -> Outline:
        def built(parts: Parts) -> Outline:
            rewriter = self._rewriter([*self._general.values(), *parts.rest], True)
            scale = self.scale if parts.rest else 1.0
            return outline_of(parts, self._general, self.polytope, rewriter, self.basis, self.reference, scale)

        outline = built(self.parts)
        # Beside cones that only Clarabel takes, separable sums must be cones too.
        return (
            built(Parts(self.objective, self._weights, False))
            if outline.separable and outline.cones.others
            else outline
        )

    def conic(self) -> "ConicForm":
        """The whole problem, scaled, for any of CVXPY's solvers."""
        general = {position: self.problem.constraints[position] for position in self._general}
        goal = self.objective.expression(self.problem.weights) if sparse.issparse(self.basis) else None
        rewriter, rows = self._rewriter([*general.values(), *([] if goal is None else [goal])], False), self.polytope
        goal = self.scaled_objective.expression(rewriter.v) if goal is None else rewriter(goal)
        rewritten = {position: rewriter.constraint(item) for position, item in general.items()}
        sides = [
            (mask, rows.matrix[mask] @ rewriter.v - rows.limits[mask])
            for mask in (rows.equal, ~rows.equal)
            if mask.any()
        ]
        linear = [(mask, side == 0 if mask is rows.equal else side <= 0) for mask, side in sides]

        def read() -> tuple[Any, ...] | None:
            rewriter.read_back()
            multipliers = np.zeros(len(rows.limits))
            for mask, constraint in linear:
                if constraint.dual_value is None:
                    return None
                multipliers[mask] = self.scale * constraint.dual_value
            return self.duals(
                multipliers, {k: scaled_dual(one.dual_value, self.scale * f) for k, (one, f) in rewritten.items()}
            )

        constraints = [one for _, one in linear] + [one for one, _ in rewritten.values()] + rewriter.hidden
        if rows.nonnegative:
            constraints.append(rewriter.v >= 0)
        return ConicForm(rewriter.v, goal / self.scale, constraints, read, self.basis, self.scale)

    def conic_as_declared(self) -> "ConicForm":
        """The whole problem in the user's own units and atoms, so that a solver's answer owes nothing to scaling."""
        goal = self.problem.objective.expression(self.problem.weights)
        stated = self.problem.constraints
        identity = sparse.eye_array(self.size)
        copier = Rewriter(self._weights, identity, self.reference, [*stated, goal], outlined=False, rescale=False)
        goal = copier(goal)
        copies = [copier.constraint(item) for item in stated]
        constraints = [copy for copy, _ in copies] + copier.hidden
        if self.domain in ("simplex", "affine"):
            constraints.append(cp.sum(copier.v) == 1)
        if self.rows.nonnegative:
            constraints.append(copier.v >= 0)

        def read() -> tuple[Any, ...]:
            copier.read_back()
            return tuple(scaled_dual(copy.dual_value, factors) for copy, factors in copies)

        return ConicForm(copier.v, goal, constraints, read, identity, 1.0)

    def duals(self, multipliers: Array, others: dict[int, Any]) -> tuple[Any, ...]:
        """One entry for each constraint, from the multipliers of the `polytope` and the duals of the others."""
        found = others | {k: origin.dual(multipliers / self._scaled_rows[1]) for k, origin in self._origins.items()}
        return tuple(found[position] for position in range(len(found)))

    def clip(self, weights: Array) -> Array:
        """Weights in the domain and, as far as rounding allows, within their bounds; close to the given ones."""
        lower, upper = self.rows.box
        if self.domain == "simplex":
            weights = np.maximum(weights, 0)
            weights = weights / weights.sum() if weights.any() else np.full(self.size, 1 / self.size)
        elif self.domain == "affine":
            weights = weights + (1 - weights.sum()) * (share := np.abs(weights) + 1e-300) / share.sum()
        inside = (
            np.clip(weights, lower, np.maximum(self.rows.ceilings, lower))
            if self.constrained
            else np.maximum(weights, lower)
        )
        if self.domain not in ("simplex", "affine") or not (excess := inside.sum() - 1):
            return inside
        # The weights that are off their bounds make up the total, if that is a small change.
        room = np.minimum(np.minimum(inside - lower, upper - inside), np.abs(inside))
        return (
            inside - excess * room / room.sum()
            if abs(excess) < room.sum() / 2
            else inside
            if abs(excess) < 1e-12
            else weights
        )

    def breach(self, weights: Array) -> float:
        """The worst breach of a constraint, as a share of its terms, at the further variables' present values."""
        if any(variable.value is None for variable in self.others):
            return np.inf
        least = FLOOR * self.units * np.abs(weights / self.units).max()
        if self.constrained and self.rows.nonnegative:  # A prohibitive cost must not make its row look large.
            least = np.minimum(least, self.rows.ceilings)
        with valued(dict.fromkeys(self._weights, weights)):
            evaluation = Evaluation(dict.fromkeys(self._weights, least))
            return max(map(evaluation.breach, self._constraints), default=0.0)

    def tangent_bound(self, weights: Array, value: float, slope: Array) -> float:
        """A convex function lies above its tangent, which is minimised within the bounds and one budget."""
        if self.domain == "simplex" and not self.constrained:
            return value + float((slope - slope @ weights).min())
        return value - fall(self.polytope, slope @ self.basis, self.scaled(weights), self.scale_at(weights))


class ConicForm(NamedTuple):
    v: cp.Variable
    goal: cp.Expression  # The objective over `scale`.
    constraints: list[cp.Constraint]
    read: Callable[[], tuple[Any, ...] | None]  # After a solve, sets the user's variables and gives the duals.
    basis: Any  # The weights are basis @ v.
    scale: float


def program_of(problem: Declaration) -> Program:
    """The program of the solve under way, or else a new one."""
    return problem._program or Program(problem)


@contextmanager
def compiled(problem: Declaration, near: Array | None = None) -> Iterator[Program]:
    """Compile a problem once for all the solvers that are given it meanwhile."""
    before, problem._program = problem._program, Program(problem, near)
    try:
        yield problem._program
    finally:
        problem._program = before


def settle(program: Program, weights: Array) -> bool:
    """Give the further variables their best values for these weights. False if none keep the constraints."""
    if program.others and (x := completed(program, weights)) is not None:
        program.outline.unpack(x, np.zeros(len(program.outline.cones.limits)))
    return not program.others or x is not None


def value_far_away(program: Program, weights: Array) -> float:
    """A value that these weights reach with the further variables far beyond their units, or infinity.

    A slope that is too small to show at a variable's usual size can still add up over a long way. The value is that
    of the problem as declared, raised by what the rounding of its large terms could have gained.
    """
    stretched = Program(program.problem, program.near, like=program, stretch=_STRETCH)
    with valued({variable: variable.value for variable in program.others}):
        x = completed(stretched, weights, _FAR)
        if x is None:
            return np.inf
        stretched.outline.unpack(x, np.zeros(len(stretched.outline.cones.limits)))
        if program.breach(weights) > _KEPT_FAR_AWAY:
            return np.inf
        with valued(dict.fromkeys(program._weights, weights)):
            _, terms = Evaluation(rough=True)(program._sketch)
        return program.objective.value(weights) + FEASIBLE * float(terms)


def completed(program: Program, weights: Array, reach: float = np.inf) -> Array | None:
    """The best point of the outline with these weights, if one is found. Further variables stay within `reach`."""
    outline, size = program.outline, program.size
    x = np.r_[program.scaled(weights), np.zeros(len(outline.cost) - size)]
    lower = outline.lower.copy()
    for piece in outline.pieces:
        lower[piece.level] = piece.criterion.value(x[:size]) / piece.size
    if len(x) == size or (lower == np.inf).any():
        return x if len(x) == size else None
    variables, x = np.arange(size, len(x)), np.r_[x[:size], np.maximum(lower[size:], 0)]
    rows, limits, equal, cones, _ = outline.rows_on(variables, x)
    lower = np.maximum(lower, -reach)
    upper = np.minimum(outline.upper, reach)
    # Weights on the boundary may miss it by rounding.
    for slack in (0.0, 0.1 * FEASIBLE):
        eased = cones and cones._replace(
            limits=cones.limits
            + slack
            * (np.arange(len(cones.limits)) - cones.zeros < cones.signs)
            * (np.arange(len(cones.limits)) >= cones.zeros)
        )
        cost, flat = outline.cost[size:] / program.scale, Curvature(np.zeros(0))
        model = Model(x[size:], cost, flat, lower[size:], upper[size:], rows, limits + slack * ~equal, equal, eased)
        if (answer := solve_model(model, TIGHT, Deadline())) is not None and answer.feasible:
            return np.r_[x[:size], answer.x]
    return None
