"""A declaration, compiled for one solve."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Generic

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import Node, has_integers, valued
from ...criteria import FLOOR, Criterion, Evaluation, Limit, Sketch, free_variables, nodes, recognised, shared_variables
from ...errors import InputError, SolverError
from ._clipping import clipped
from ._conic_form import ConicForm, declared_conic_form, scaled_conic_form
from ._declaration import UNIT_SUM_DOMAINS, Declaration, Problem, constraint_on, declared
from ._linear_rows import polytope_of
from ._outline import Outline
from ._outlining import outline_of
from ._parts import Parts
from ._polytope import Polytope
from ._rewriting import Rewriter, usual_size
from ._tangents import fall
from ._types import DenseOrSparse, Dual, WeightVariables
from ._units import fitted_units, in_basis, searched_total, whitening_basis

# A weight that its constraints keep below this share of an equal one gets a unit of its own. In the common unit, its
# whole range could lie within a solver's tolerance.
_CRAMPED_WEIGHT_SHARE = 1e-2

# The share of equal weights in a reference point that is made from a known solution. A solution has many zeros, at
# which the sizes of expressions could not be judged.
_EQUAL_SHARE_OF_REFERENCE = 0.01


class Program(Generic[Problem]):
    """The problem at the Parameters' present values, in scaled weights v that sum to about 1, with w = basis @ v.

    `near` are weights whose size the solution is known to have. `like` is a program whose units are to be used.
    `stretch` multiplies the units of the further variables. Everything costly is made when it is first asked for.

    - `objective`: the criterion of w.
    - `rows`: the linear constraints on w. `polytope` holds the same for v.
    - `general`: all other constraints, by their positions in the declaration.
    - `others`: the user's further variables. The program is `lifted` if the objective holds any.
    - `integer`: whether any variable must take whole values, or values from a finite set.
    """

    def __init__(
        self, problem: Problem, near: Array | None = None, like: "Program | None" = None, stretch: float = 1.0
    ) -> None:
        self.problem = problem
        self.size = problem.size
        self.domain = problem.domain
        self.near = near
        self.stretch = stretch
        # Restricting to all the weights fixes the Parameters at their present values, and compiles the Terms.
        # Only those with further variables go on reading their Parameters.
        self.objective = problem.objective.restricted_to(np.arange(self.size), np.zeros(self.size))

        sketch = Sketch(self.size, nonneg=problem.weights.is_nonneg(), name="w")
        self.weight_variables = WeightVariables(sketch, problem.weights)
        as_written = [constraint_on(item, sketch) for item in declared(problem)]
        self._constraints = [recognised(constraint, self.weight_variables) for constraint in as_written]
        # All the CVXPY trees that may hold Parameters or further variables. A differentiable objective holds none.
        self._trees = list(self._constraints)
        if not self.objective.traits.derivatives:
            self._trees.append(self.objective_sketch)

        all_nodes: list[Node] = []
        for tree in self._trees:
            all_nodes.extend(nodes(tree))
        _require_parameter_values(all_nodes)
        self.integer = any(_is_discrete(node) for node in all_nodes)

        in_objective = self._further_variables_of_objective()
        in_constraints = self._further_variables_of_constraints()
        # A dictionary drops repeats and keeps the order.
        self.others = list(dict.fromkeys(in_constraints + in_objective))
        self.lifted = bool(in_objective)

        self.rows, self._placements = polytope_of(problem)
        self.general = {
            position: item for position, item in enumerate(self._constraints) if position not in self._placements
        }
        if like is not None:
            self.units = like.units

    # What the problem holds

    @cached_property
    def objective_sketch(self) -> cp.Expression:
        """The objective's expression, with stand-ins for its criteria."""
        return self.objective.expression(self.weight_variables.sketch)

    def _further_variables_of_objective(self) -> list[cp.Variable]:
        """Return the user's further variables in the objective, without those that a Term makes for itself."""
        if self.objective.traits.derivatives:
            return []
        sketch = self.weight_variables.sketch
        variables = shared_variables(self.objective_sketch, partial(self.objective.expression, sketch), sketch)
        return [variable for variable in variables if variable is not self.problem.weights]

    def _further_variables_of_constraints(self) -> list[cp.Variable]:
        """Return the user's further variables in the constraints, without those that a Term makes for itself."""
        sketch = self.weight_variables.sketch
        variables = []
        for item, constraint in zip(declared(self.problem), self._constraints, strict=True):
            if isinstance(item, Limit):
                variables += shared_variables(constraint, partial(item, sketch), sketch)
            else:
                variables += free_variables(constraint)
        return [variable for variable in variables if variable is not self.problem.weights]

    def linear_constraint_rows(self) -> dict[int, slice]:
        """Return the part of `rows` that each linear constraint has become, by its position in the declaration."""
        return {
            position: slice(placement.first_row, placement.first_row + placement.has_row.sum())
            for position, placement in self._placements.items()
        }

    def further_values(self) -> dict[cp.Variable, Array | None]:
        """Return the present values of the user's further variables, so that they can be restored."""
        return {variable: variable.value for variable in self.others}

    @property
    def constrained(self) -> bool:
        """Whether there are any constraints beside the domain."""
        return bool(self._constraints)

    @property
    def linear(self) -> bool:
        """Whether `rows` hold all the constraints."""
        return not self.general

    @cached_property
    def parts(self) -> Parts:
        """The objective, sorted into its kinds of term."""
        return Parts(self.objective, self.weight_variables)

    # Scaling

    @cached_property
    def units(self) -> Array:
        """The (N,) sizes for which w / units sums to about 1 at a solution."""
        units = self._expected_units()
        # The unit in which the largest value that a weight can take is an equal weight, 1 / N.
        largest = np.maximum(np.abs(self.rows.box.lower), np.abs(self.rows.ceilings))
        own_units = self.size * largest
        cramped = (own_units > 0) & (own_units < _CRAMPED_WEIGHT_SHARE * units)
        return np.where(cramped, own_units, units)

    def _expected_units(self) -> Array:
        """Return the (N,) units before any regard to the bounds of single weights."""
        units = None
        if self.domain != "simplex":
            units = fitted_units(self.parts)

        if self.near is not None and self.near.any():
            # A known solution gives the overall size. A fit still gives the proportions.
            if units is None:
                units = np.ones(self.size)
            return units * np.abs(self.near / units).sum()
        if units is not None:
            return units
        if self.domain in UNIT_SUM_DOMAINS:
            return np.ones(self.size)
        return np.full(self.size, self._expected_total())

    def _expected_total(self) -> float:
        """Return the likely sum of the weights, where neither the domain nor any data give it."""
        knapsack = self.rows.knapsack
        if knapsack is not None and knapsack.spent:
            total = knapsack.room / np.median(knapsack.prices)
            if total > 0:
                return total
        return searched_total(self.rows, self._breach_and_value)

    def _breach_and_value(self, weights: Array) -> tuple[float, float]:
        """Return the summed breaches of the constraints and the objective, with the further variables at zero."""
        # Without this, one prohibitive cost would rule out every total.
        weights = np.minimum(weights, self.rows.ceilings)
        values = dict.fromkeys(self.weight_variables, weights)
        for variable in self.others:
            values[variable] = np.zeros(variable.shape)

        with valued(values), np.errstate(all="ignore"):
            evaluation = Evaluation()
            try:
                # A constraint that is broken at every total must not hide the others, so each counts at most 1.
                breach = sum(min(evaluation.breach(item), 1.0) for item in self._constraints)
                return breach, self.objective.value(weights)
            except SolverError:
                # At an absurd total, a Term's own variables can defeat the solver that evaluates it.
                return np.inf, np.inf

    @cached_property
    def basis(self) -> DenseOrSparse:
        """The matrix of w = basis @ v: `units` on a sparse diagonal, unless a quadratic needs a dense one."""
        if self.linear and not self.rows.nonnegative:
            whitening = whitening_basis(self.objective, self.rows, self.units)
            if whitening is not None:
                return whitening
        return sparse.diags_array(self.units)

    @property
    def scaled_objective(self) -> Criterion:
        """The objective as a function of v."""
        return in_basis(self.objective, self.basis)

    def scaled(self, weights: Array) -> Array:
        """Return the v of these weights."""
        if sparse.issparse(self.basis):
            return weights / self.units
        return np.linalg.solve(self.basis, weights)

    @cached_property
    def _polytope_and_divisors(self) -> tuple[Polytope, Array]:
        return self.rows.scaled(self.basis)

    @property
    def polytope(self) -> Polytope:
        """The linear constraints on v, with rows of order 1."""
        return self._polytope_and_divisors[0]

    @cached_property
    def reference(self) -> Array:
        """A usual v, with weight on every candidate."""
        equal = np.full(self.size, 1 / self.size)
        if self.near is None:
            return equal
        return (1 - _EQUAL_SHARE_OF_REFERENCE) * self.scaled(self.near) + _EQUAL_SHARE_OF_REFERENCE * equal

    def scale_at(self, weights: Array) -> float:
        """Return the size of the objective that tolerances are relative to at these weights."""
        return usual_size(self.objective, weights)

    @cached_property
    def scale(self) -> float:
        """The objective's usual size."""
        if self.near is not None:
            # The further variables still have the values that go with these weights.
            return self.scale_at(self.near)
        usual_values = {}
        if self.others:
            usual_values = self.rewriter(self._trees, outlined=True).usual_values()
        with valued(usual_values):
            return self.scale_at(self.basis @ self.reference)

    # The forms that solvers take

    def rewriter(self, items: Sequence[Node], *, outlined: bool) -> Rewriter:
        """Return a new `Rewriter` for these expressions and constraints, in this program's scaling."""
        return Rewriter(
            self.weight_variables, self.basis, self.reference, items, outlined=outlined, stretch=self.stretch
        )

    @cached_property
    def outline(self) -> Outline:
        """The problem for Newton's method."""
        outline = self._outline_with(self.parts)
        if outline.separable and outline.cones.others:
            # Beside cones that only Clarabel takes, separable sums must be cones too.
            return self._outline_with(Parts(self.objective, self.weight_variables, separate=False))
        return outline

    def _outline_with(self, parts: Parts) -> Outline:
        """Return the outline for one way of sorting the objective into parts."""
        rewriter = self.rewriter([*self.general.values(), *parts.rest], outlined=True)
        # Finding the scale costs an evaluation of the objective, and only the rest needs it.
        rest_scale = self.scale if parts.rest else 1.0
        return outline_of(
            parts,
            self.general,
            polytope=self.polytope,
            rewriter=rewriter,
            basis=self.basis,
            reference=self.reference,
            rest_scale=rest_scale,
        )

    def conic(self) -> ConicForm:
        """Return the whole problem, scaled, for any of CVXPY's solvers."""
        return scaled_conic_form(self)

    def conic_as_declared(self) -> ConicForm:
        """Return the whole problem for any of CVXPY's solvers, in the user's own units and atoms."""
        return declared_conic_form(self)

    # Reading and judging an answer

    def duals(self, multipliers: Array, others: dict[int, Dual]) -> tuple[Dual, ...]:
        """Return a dual value for each constraint, from the `polytope`'s multipliers and the `general` ones' duals."""
        _, divisors = self._polytope_and_divisors
        # Dividing a row has multiplied its multiplier by the same number.
        unscaled = multipliers / divisors
        by_position = dict(others)
        for position, placement in self._placements.items():
            by_position[position] = placement.dual(unscaled)
        return tuple(by_position[position] for position in range(len(by_position)))

    def clip(self, weights: Array) -> Array:
        """Return weights near the given ones that are in the domain and, as far as rounding allows, in their bounds."""
        return clipped(weights, self.domain, self.rows, constrained=self.constrained)

    def breach(self, weights: Array) -> float:
        """Return the worst breach of a constraint, as a share of its terms, at the further variables' present values.

        It is infinite if one of those has no value.
        """
        if any(variable.value is None for variable in self.others):
            return np.inf
        # A solver's error in a small weight goes with the largest, so each counts as a term of at least this size.
        least_sizes = FLOOR * self.units * np.abs(weights / self.units).max()
        if self.constrained and self.rows.nonnegative:
            # A prohibitive cost must not make its row look large.
            least_sizes = np.minimum(least_sizes, self.rows.ceilings)
        with valued(dict.fromkeys(self.weight_variables, weights)):
            evaluation = Evaluation(dict.fromkeys(self.weight_variables, least_sizes))
            return max(map(evaluation.breach, self._constraints), default=0.0)

    def tangent_bound(self, weights: Array, value: float, slope: Array) -> float:
        """Return a lower bound on the optimum, from the objective's value and (sub)gradient at some weights.

        A convex function lies above its tangent, which is minimised within the bounds and one budget.
        """
        if self.domain == "simplex" and not self.constrained:
            # The tangent is least at a vertex. This is the bound of the equivalence theorem.
            return value + float((slope - slope @ weights).min())
        scaled_slope = slope @ self.basis
        return value - fall(self.polytope, scaled_slope, self.scaled(weights), self.scale_at(weights))


def _require_parameter_values(all_nodes: Sequence[Node]) -> None:
    """Raise `InputError` if one of the nodes is a Parameter without a value."""
    for node in all_nodes:
        if isinstance(node, cp.Parameter) and node.value is None:
            raise InputError(f"The Parameter {node.name()} has no value; set it before solving.")


def _is_discrete(node: Node) -> bool:
    """Whether a node of an expression or constraint calls for a mixed-integer solver."""
    if isinstance(node, cp.Variable):
        return has_integers(node)
    return isinstance(node, cp.FiniteSet)


def program_of(problem: Declaration) -> Program:
    """Return the program of the solve that is under way, or else a new one."""
    if problem._program is None:
        return Program(problem)
    return problem._program


@contextmanager
def compiled(problem: Declaration, near: Array | None = None) -> Iterator[Program]:
    """Compile a problem once for all the solvers that are given it meanwhile.

    A solver's interface takes the problem, so the program travels with that, and `program_of` finds it there.
    """
    outer = problem._program
    program = Program(problem, near)
    problem._program = program
    try:
        yield program
    finally:
        problem._program = outer
