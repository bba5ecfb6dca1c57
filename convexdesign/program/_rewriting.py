"""A user's CVXPY expressions, rewritten so that every variable, atom and row is of order 1.

Solvers' tolerances are partly absolute, and their own scaling cannot reach inside a cone. So each is scaled here, by
its size at a reference point, and only if that is far from 1. Parameters are replaced by their values.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.wraps import nonneg_wrap
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from .._checks import Array
from .._linalg import as_dense
from ..criteria import (
    Criterion,
    Evaluation,
    Sketch,
    brief,
    free_variables,
    nodes,
    numeric,
    scaled_expression,
    sense_of,
    source_of,
    valued,
)
from ..errors import InputError
from ._parts import on_weights, squares_in

_NATURAL = (1e-2, 1e3)  # Sizes that solvers take as they are.
_LOPSIDED = 1e-3  # No row is scaled for a side that is less than this share of its terms.
_ESTIMATED = 50  # More further variables than this are taken to be of order 1; each estimate reads every constraint.


class Piece(NamedTuple):
    """criterion(v) <= size * level, where the variable `level` stands for the criterion in an expression."""

    criterion: Criterion
    level: Any
    size: float


def _unit(size: Any, count: int = 1) -> Any:
    """What to divide `count` numbers of about this size by. Entries of 1 / count are as natural as entries of 1."""
    natural = ~np.isfinite(size) | (size == 0) | ((size * count >= _NATURAL[0]) & (size <= _NATURAL[1]))
    return np.where(natural, 1.0, size * np.sqrt(count))


class Rewriter:
    """Rewrites for `v`, where the `weights` are basis @ v. With `outlined`, criteria become `pieces`."""

    def __init__(
        self, weights: Sequence[cp.Variable], basis: Any, reference: Array, items: Sequence[Any], *, outlined: bool
    ) -> None:
        self._weights, self._basis, self._outlined = weights, basis, outlined
        self.v = cp.Variable(len(reference), name="v")
        self._signed = nonneg_wrap(self.v) if weights[0].is_nonneg() else self.v
        self._reference = reference  # Of v.
        self.pieces: list[Piece] = []
        self.hidden: list[cp.Constraint] = []  # The constraints of partial minimisations.
        others = {node.id: node for item in items for node in nodes(item) if isinstance(node, cp.Variable)}
        self._units = {variable: 1.0 for variable in others.values() if not any(variable is w for w in weights)}
        self._units = self._estimated([node for item in items for node in nodes(item)] if self._units else [])
        self._done: dict[int, tuple[Any, Any]] = {}
        self._copies: list[tuple[cp.Variable, cp.Expression]] = []
        self._evaluation = self._at(self._units)

    def _at(self, units: dict[Any, float]) -> Callable[[Any], tuple[Any, Any]]:
        values = dict.fromkeys(self._weights, self._basis @ self._reference)
        values |= {variable: np.full(variable.shape, unit) for variable, unit in units.items()}
        evaluation = Evaluation(dict.fromkeys((variable.id for variable in values), 0.0), rough=True)

        def at(node: Any) -> tuple[Any, Any]:
            with valued(values):
                return evaluation(node)

        return at

    def _estimated(self, every: list[Any]) -> dict[Any, float]:
        """Each further variable's unit: where it is added to something, the one that makes the two alike."""
        units = dict.fromkeys(self._units, 0.0)
        sums = [node.args for node in every if isinstance(node, cp.Constraint | AddExpression) and len(node.args) > 1]
        places = defaultdict(list)
        for parts in sums:
            for variable in {one for part in parts for one in free_variables(part)} & units.keys():
                places[variable].append(parts)
        # A second and third pass reach variables that meet only other variables.
        for variable in [*units] * 3 if len(units) <= _ESTIMATED else []:
            if units[variable] or any(np.any(variable.attributes[name]) for name in ("integer", "boolean")):
                continue
            without, alone = self._at(units), self._at(units | {variable: 1.0})
            ratios = []
            for parts in places[variable]:
                mine = [any(one is variable for one in free_variables(part)) for part in parts]
                own = sum(
                    np.mean(alone(p)[1])
                    for p, has in zip(parts, mine, strict=True)
                    if has and p.is_affine() and not np.any(without(p)[1])
                )
                ratios.append(sum(np.mean(without(p)[1]) for p in parts) / own if own else 0.0)
            if ratios := [ratio for ratio in ratios if 0 < ratio < np.inf]:
                units[variable] = float(np.exp(np.median(np.log(ratios))))
        return {variable: unit or 1.0 for variable, unit in units.items()}

    def __call__(self, node: Any) -> cp.Expression:
        if id(node) not in self._done:
            self._done[id(node)] = node, self._new(node)
        return self._done[id(node)][1]

    def _new(self, node: Any) -> cp.Expression:
        if any(node is weights for weights in self._weights):
            if not sparse.issparse(self._basis):
                return self._basis @ self.v
            units = self._basis.diagonal()
            return cp.multiply(units, self._signed) if np.ptp(units) else units[0] * self._signed
        if isinstance(node, cp.Variable):
            unit = float(_unit(self._units.get(node, 1.0), node.size))
            if unit == 1 or node.attributes["bounds"] is not None:
                return node
            self._copies.append((node, copy := unit * cp.Variable(node.shape, **node.attributes)))
            return copy
        if (found := self._criterion(node)) is not None:
            return found
        if isinstance(node, PartialProblem):  # Its own variables and constraints join the problem's.
            self.hidden += [self.constraint(one)[0] for one in node.args[0].constraints]
            return self(node.args[0].objective.expr)
        if node.is_constant():
            return cp.Constant(node.value) if node.parameters() else node
        if isinstance(node, cp.QuadForm) and (squares := squares_in(node)) is not None:
            return squares[2] * self(cp.sum_squares(squares[1] @ squares[0]))
        return node.copy([self(argument) for argument in node.args]) if isinstance(node, AffAtom) else self._atom(node)

    def _criterion(self, node: Any) -> cp.Expression | None:
        if (source := source_of(node)) is None:
            return None
        if sparse.issparse(self._basis) and (found := on_weights(node, self._weights)) is not None:
            criterion, base, unit = found[0], found[1], found[2] * self._basis.diagonal()
            if not self._outlined:
                if (scaled := scaled_expression(criterion, base, unit, self._signed)) is not None:
                    return scaled
            else:
                level = cp.Variable()
                self.pieces.append(
                    piece := piece_on(criterion.restricted_to(np.arange(len(base)), base, unit), level, self._reference)
                )
                return piece.size * (nonneg_wrap(level) if node.is_nonneg() else level)
        if isinstance(source.argument, Sketch):  # A stand-in that has to be spelled out after all.
            return self(source.criterion.expression(self._weights[1]))
        return None

    def _atom(self, node: Any) -> cp.Expression:
        """f(x) as a f(x / s) + b, if numbers show that this is an identity: for a power law, or a logarithm."""
        arguments, varying = [self(one) for one in node.args], [not one.is_constant() for one in node.args]
        sizes = [as_dense(self._evaluation(one)[1]) for one in node.args]
        largest = max((size for size, moves in zip(sizes, varying, strict=True) if moves), key=np.mean)
        if (unit := float(_unit(np.mean(largest), np.size(largest)))) == 1:
            return node.copy(arguments)
        rng = np.random.default_rng(0)
        probe = [
            _probe(one.shape, unit, rng) if moves else one.value for one, moves in zip(node.args, varying, strict=True)
        ]
        for scaled in (varying, [True] * len(varying)):
            with np.errstate(all="ignore"):
                here, less, least = (
                    numeric(node, [p / s if f else p for p, f in zip(probe, scaled, strict=True)])
                    for s in (1, unit, unit * np.pi)
                )
                degree, rise = np.log(np.mean(less / least)) / np.log(np.pi), np.mean(less - least) / np.log(np.pi)
            for factor, shift in ((unit**degree, 0.0), (1.0, rise * np.log(unit))):
                if np.isfinite([factor, shift]).all() and np.allclose(factor * less + shift, here, rtol=1e-11, atol=0):
                    return (
                        factor * node.copy([a / unit if f else a for a, f in zip(arguments, scaled, strict=True)])
                        + shift
                    )
        return node.copy(arguments)

    def constraint(self, item: cp.Constraint) -> tuple[cp.Constraint, Any]:
        """The constraint, and the factors that turn its multipliers into those of the original."""
        values, sizes = zip(*(map(as_dense, self._evaluation(side)) for side in item.args), strict=True)
        if (sense := sense_of(item)) is None:
            unit = 1.0 if isinstance(item, cp.FiniteSet) else float(_unit(max(map(np.mean, sizes)), item.args[0].size))
            return item.copy([self(side) if unit == 1 else self(side) / unit for side in item.args]), 1 / unit
        expression, kept = item.expr, np.ones(item.expr.shape)
        if any(
            np.isinf(as_dense(node.value)).any() for node in nodes(item) if isinstance(node, cp.Constant | cp.Parameter)
        ):
            # An infinite limit is none, and would derail a solver.
            excess = sense * (values[0] - values[1] if len(values) > 1 else values[0])
            kept, expression = 1.0 * (excess != -np.inf), _finite(expression)
            if kept.all() or not sense:
                raise InputError(
                    f"{brief(item)} holds an infinite number that is not a limit to ignore; make it finite."
                )
        # The smaller side gives the size: one prohibitive coefficient can swamp the other.
        size = reduce(np.minimum, (np.where(one > 0, one, np.inf) for one in sizes))
        factors = kept / _unit(np.maximum(size, np.where(kept > 0, sum(sizes), 0) * _LOPSIDED), expression.size)
        row = cp.multiply(factors, self(expression)) - (1 - kept) * sense
        return (row == 0 if not sense else sense * row <= 0), factors

    def usual_values(self) -> dict[cp.Variable, Array]:
        return {variable: np.full(variable.shape, unit) for variable, unit in self._units.items()}

    def read_back(self) -> None:
        """Give the user's further variables the values of their scaled copies."""
        for variable, copy in self._copies:
            variable.save_value(copy.value)


def piece_on(criterion: Criterion, level: Any, reference: Array) -> Piece:
    size = criterion.tolerance_scale(reference)
    return Piece(criterion, level, size if 0 < size < np.inf else 1.0)


def _probe(shape: tuple[int, ...], unit: float, rng: np.random.Generator) -> Array:
    """Values inside the domain of the usual atoms: positive, and positive definite if square."""
    values = rng.uniform(0.5, 1.5, shape)
    return unit * (
        values + values.T + 3 * shape[0] * np.eye(shape[0]) if shape[::-1] == shape and len(shape) == 2 else values
    )


def _finite(node: Any) -> cp.Expression:
    if node.is_constant():
        return node if sparse.issparse(node.value) else cp.Constant(np.nan_to_num(node.value, posinf=0, neginf=0))
    return node.copy([_finite(argument) for argument in node.args]) if isinstance(node, AffAtom) else node


def scaled_dual(dual: Any, factor: Any) -> Any:
    if isinstance(dual, list):
        return [scaled_dual(part, factor) for part in dual]
    return (
        None
        if dual is None
        else scaled.item()
        if not (scaled := np.asarray(factor * np.asarray(dual))).ndim
        else scaled
    )
