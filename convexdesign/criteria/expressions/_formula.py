"""A scalar CVXPY expression, compiled into a few steps of NumPy that take a batch of inputs.

The expression is a function of the (N,) weights w and of K given numbers, the values of its criteria. Those numbers
begin a vector z of results. Each nonlinear atom is one step, which appends its entries to z. All that lies between the
atoms is affine, so each argument of a step, and at last the value itself, is

    of_weights @ w + of_results @ z + constant.

A gradient runs through the steps backwards, as in reverse-mode differentiation. Under CVXPY's rules of composition, the
chain rule holds for subgradients too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense, blocks, times_columns
from .._shortcuts import DenseOrSparse
from .._sources import source_of
from ._affine_entries import AffineEntries, AffineReader
from ._batch_atoms import BatchAtom, BatchCriterion
from ._evaluation import FLOOR

# A sparse matrix with no more entries than this, zeros included, is quicker as a dense one.
_SMALL_MATRIX_ENTRIES = 2**12

# A table is valued in blocks whose temporaries hold about this many numbers, which is 4 MB.
_TABLE_BLOCK_NUMBERS = 2**19


@dataclass(frozen=True)
class AffineArgument:
    """of_weights @ w + of_results @ z + constant, which are the entries of an array of this `shape`."""

    of_weights: DenseOrSparse | None  # None if the weights enter only through z.
    of_results: DenseOrSparse
    constant: Array
    shape: tuple[int, ...]

    def at(self, weights: Array) -> Array:
        """The part of_weights @ w for (B, N) weights, as (B, size)."""
        if self.of_weights is None:
            return np.zeros((1, 1))
        return (self.of_weights @ weights.T).T

    def after_transfers(self, remainders: Array, targets: Array, amounts: Array) -> Array:
        """The same part for (S, N) weights, after amounts[i] is added to row i at each target: (S T, size)."""
        if self.of_weights is None:
            return np.zeros((1, 1))
        additions = as_dense(self.of_weights[:, targets]).T
        moved = self.at(remainders)[:, None] + amounts[:, None, None] * additions
        return moved.reshape(-1, len(self.constant))

    def sizes(self, weights: Array, results: Array) -> Array:
        """The size of the terms of each entry."""
        sizes = abs(self.of_results) @ np.abs(results) + np.abs(self.constant)
        if self.of_weights is not None:
            weight_sizes = np.abs(weights)
            sizes += abs(self.of_weights) @ (weight_sizes + FLOOR * weight_sizes.max())
        return sizes.reshape(self.shape)

    def restricted_to(self, indices: Array, base: Array, unit: Array) -> "AffineArgument":
        if self.of_weights is None:
            return self
        of_weights = _for_products(times_columns(self.of_weights[:, indices], unit))
        return replace(self, of_weights=of_weights, constant=self.constant + self.of_weights @ base)

    def directions(self, of_results: Array) -> Array:
        """For each entry, 1 if it never falls as weights grow, -1 if it never rises, 0 if constant, and else NaN.

        `of_results` says the same of z.
        """
        may_rise = ~(of_results <= 0)
        may_fall = ~(of_results >= 0)
        positive = (self.of_results > 0).astype(float)
        negative = (self.of_results < 0).astype(float)
        rises = positive @ may_rise + negative @ may_fall
        falls = positive @ may_fall + negative @ may_rise
        if self.of_weights is not None:
            rises += (self.of_weights > 0).sum(axis=1)
            falls += (self.of_weights < 0).sum(axis=1)
        return np.where((rises > 0) & (falls > 0), np.nan, np.sign(rises - falls))


class Step(NamedTuple):
    """One nonlinear atom, with its varying arguments and the place of its entries in z."""

    atom: BatchAtom | BatchCriterion
    arguments: Sequence[AffineArgument]
    positions: Sequence[int]  # Of those arguments among all the atom's.
    place: slice


class _Pass(NamedTuple):
    """One run through the steps for a batch."""

    values: Array  # (B,)
    inputs: list[tuple[list[Array], list[Array]]]  # For each step, its arguments and their sizes.


# Gives the part of an argument that comes straight from the weights, for each input of a batch.
_WeightsPart: TypeAlias = Callable[[AffineArgument], Array]


class Slopes(NamedTuple):
    """The partial derivatives of a formula."""

    in_weights: Array  # (N,), with the criteria held.
    in_criteria: Array  # (K,)


@dataclass(frozen=True)
class Formula:
    """The `steps`, and the `total` that gives the value. It is infinite wherever a criterion or a step is."""

    steps: Sequence[Step]
    total: AffineArgument

    def _arguments(self) -> list[AffineArgument]:
        arguments = [self.total]
        for step in self.steps:
            arguments += step.arguments
        return arguments

    @property
    def cost(self) -> int:
        """About how much work one input takes, in passes of NumPy over one number."""
        return sum(step.atom.cost for step in self.steps)

    @property
    def entries(self) -> int:
        """How many numbers its matrices hold."""
        matrices = [argument.of_weights for argument in self._arguments()]
        return sum(matrix.size for matrix in matrices if matrix is not None)

    def value(self, weights: Array, criteria: Array) -> float:
        """The value, given the (K,) values of the criteria."""
        return float(self._at(weights, criteria).values[0])

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array, tables: Array) -> Array:
        """The table of `Criterion.transfer_values`, given the (K, sources, targets) tables of the criteria."""
        # The amounts are taken off first, so that a weight that is used up leaves an exact zero.
        remainders = np.tile(weights, (len(sources), 1))
        remainders[np.arange(len(sources)), sources] -= amounts

        table = np.empty((len(sources), len(targets)))
        widest = max(max(argument.of_results.shape) for argument in self._arguments())
        for block in blocks(len(targets), _TABLE_BLOCK_NUMBERS // max(widest * len(sources), 1)):

            def weights_part(argument: AffineArgument, block: slice = block) -> Array:
                return argument.after_transfers(remainders, targets[block], amounts)

            shape = table[:, block].shape
            criteria = tables[:, :, block].reshape(len(tables), shape[0] * shape[1])
            if criteria.shape[1]:
                table[:, block] = self._run(weights, weights_part, criteria).values.reshape(shape)
        return table

    def slopes(self, weights: Array, criteria: Array) -> Slopes | None:
        """The partial derivatives, or subgradients; None where the value is infinite or an atom has none."""
        forward = self._at(weights, criteria)
        if forward.values[0] == np.inf:
            return None
        in_weights = np.zeros(len(weights))
        in_results = np.zeros(self.total.of_results.shape[1])

        def pass_back(argument: AffineArgument, slope: Array) -> None:
            in_results[:] += slope @ argument.of_results
            if argument.of_weights is not None:
                in_weights[:] += slope @ argument.of_weights

        pass_back(self.total, np.ones(1))
        for step, (arguments, sizes) in zip(self.steps[::-1], forward.inputs[::-1], strict=True):
            factors = in_results[step.place]
            if not factors.any():  # An atom that does not count here needs no gradient.
                continue
            with np.errstate(all="ignore"):
                slopes = step.atom.slopes(arguments, sizes, factors)
            if slopes is None or not all(np.isfinite(slope).all() for slope in slopes):
                return None
            for argument, slope in zip(step.arguments, slopes, strict=True):
                pass_back(argument, slope)
        return Slopes(in_weights, in_results[: len(criteria)])

    def _at(self, weights: Array, criteria: Array) -> _Pass:
        return self._run(weights, lambda argument: argument.at(weights[None]), criteria[:, None])

    def _run(self, weights: Array, weights_part: _WeightsPart, criteria: Array) -> _Pass:
        """Run the steps on (K, B) values of the criteria. Sizes are judged at `weights`, which are near all inputs."""
        count = criteria.shape[1]
        results = np.zeros((self.total.of_results.shape[1], count))
        finite = np.ones(count, bool)

        def store(place: slice, entries: Array) -> None:
            # An infinite result would turn the others into NaN, so it is remembered and replaced.
            is_finite = np.isfinite(entries)
            finite[:] &= is_finite.all(axis=0)
            results[place] = np.where(is_finite, entries, 0.0)

        def value_of(argument: AffineArgument) -> Array:
            entries = (argument.of_results @ results).T + argument.constant
            entries += weights_part(argument)
            return entries.reshape(count, *argument.shape)

        inputs = []
        with np.errstate(all="ignore"):
            store(slice(len(criteria)), criteria)
            for step in self.steps:
                arguments = [value_of(argument) for argument in step.arguments]
                sizes = []
                if step.atom.has_domain:
                    least_results = np.abs(results).min(axis=1)
                    sizes = [argument.sizes(weights, least_results) for argument in step.arguments]
                store(step.place, step.atom.values(arguments, sizes).T)
                inputs.append((arguments, sizes))
            values = value_of(self.total).ravel()
        # Minus infinity stays: it is what an infinite limit makes of a constraint.
        return _Pass(np.where(finite & ~np.isnan(values), values, np.inf), inputs)

    def restricted_to(self, indices: Array, base: Array, unit: Array) -> "Formula":
        """The formula in v, where the weights are `base` plus `unit` * v at `indices`."""
        steps = []
        for step in self.steps:
            arguments = [argument.restricted_to(indices, base, unit) for argument in step.arguments]
            steps.append(step._replace(arguments=arguments))
        return Formula(steps, self.total.restricted_to(indices, base, unit))

    def is_decreasing(self, decreasing_criteria: Sequence[bool]) -> bool:
        """Whether the rules of composition show that more weight never raises the value, given that of the criteria.

        Solvers take the infinite value of a decreasing criterion for a singular matrix, which no weights on the same
        candidates can mend. That is untrue of an atom's domain, so a formula with one is never called decreasing.
        """
        directions = np.zeros(self.total.of_results.shape[1])
        directions[: len(decreasing_criteria)] = np.where(decreasing_criteria, -1.0, np.nan)
        for step in self.steps:
            if step.atom.has_domain:
                return False
            through_arguments = set()
            for argument, position in zip(step.arguments, step.positions, strict=True):
                of_entries = argument.directions(directions)
                through_arguments.update(step.atom.direction_in(position) * of_entries[of_entries != 0])
            directions[step.place] = through_arguments.pop() if through_arguments in ({1}, {-1}) else np.nan
        return bool(self.total.directions(directions)[0] <= 0)


def formula_of(
    expression: cp.Expression, weights: cp.Variable, criteria: Sequence[cp.Expression], atoms: Sequence[cp.Expression]
) -> Formula | None:
    """Compile an expression. None if a part of it is complex.

    `criteria` are the nodes whose values will be given. `atoms` are all its other nonlinear nodes, each after those
    that are inside it.
    """
    reader = AffineReader([weights, *criteria, *atoms])
    steps = []
    first = len(criteria)
    for node in atoms:
        source = source_of(node)
        atom: BatchAtom | BatchCriterion
        if source is None:
            atom = BatchAtom(node)
            operands = {position: node.args[position] for position in atom.varying}
        else:
            atom = BatchCriterion(node)
            operands = {0: source.argument}
        arguments = []
        for operand in operands.values():
            entries = reader(operand)
            if entries is None:
                return None
            arguments.append(_split(entries, weights.size, operand.shape))
        steps.append(Step(atom, arguments, list(operands), slice(first, first + node.size)))
        first += node.size

    total = reader(expression)
    if total is None:
        return None
    return Formula(steps, _split(total, weights.size, ()))


def _split(entries: AffineEntries, size: int, shape: tuple[int, ...]) -> AffineArgument:
    """An affine function of (w, z), with its matrix cut into the columns of the `size` weights and those of z."""
    of_weights: DenseOrSparse | None = _for_products(entries.matrix[:, :size])
    if not abs(entries.matrix[:, :size]).sum():
        of_weights = None
    return AffineArgument(of_weights, _for_products(entries.matrix[:, size:]), entries.constant, shape)


def _for_products(matrix: DenseOrSparse) -> DenseOrSparse:
    """A matrix in the form in which it is quickest to multiply and to take columns of."""
    if isinstance(matrix, np.ndarray):
        return np.ascontiguousarray(matrix)
    entries = matrix.shape[0] * matrix.shape[1]
    if entries <= max(_SMALL_MATRIX_ENTRIES, 2 * matrix.nnz):
        return matrix.toarray()
    return sparse.csc_array(matrix)
