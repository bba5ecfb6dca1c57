"""Weighted sums of criteria, which the operators +, * and / of `Criterion` build."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._support.checks import Array
from .._support.cvxpy_internals import AddExpression
from .._support.linalg import stacked
from ..errors import InputError
from ._base import Criterion
from ._combination import MOST_NAMED_PARTS, Combination
from ._forms import CovarianceForm
from ._operands import adapted
from ._scalars import Scalar, is_fixed_at, present_value, scalar_text
from ._shortcuts import DenseOrSparse, Squares, slope_at, squares_of
from ._traits import Traits
from .information._batches import Stacked, grouped


class Weighted(Combination):
    """sum_k a_k f_k(w) + c, for `terms` (a_k, f_k) with factors that are not negative, and a `constant` c.

    The factors and the constant may hold Parameters. `expression` keeps those as they are, and the other methods use
    their present values.
    """

    traits = Combination.traits

    def __init__(self, terms: Iterable[tuple[Scalar, Criterion]], constant: Scalar = 0.0) -> None:
        given = [(factor, adapted(part)) for factor, part in terms]
        super().__init__([part for _, part in given])
        self._constant = constant
        self._terms: list[tuple[Scalar, Criterion]] = []
        for factor, part in given:
            self._add_term(factor, part)
        if isinstance(self._constant, cp.Expression):
            self._has_parameters = True
        self.parts = [part for _, part in self._terms]

    def _add_term(self, factor: Scalar, part: Criterion) -> None:
        """Add factor * part. A part that is a sum itself is multiplied out, so that sums never nest."""
        if isinstance(factor, cp.Expression):
            self._has_parameters = True
        if is_fixed_at(factor, 0):
            # It is dropped, so that it cannot make the sum infinite or non-smooth.
            return
        if type(part) is not Weighted:
            self._terms.append((factor, part))
            return

        if not is_fixed_at(part._constant, 0):
            self._constant = self._constant + factor * part._constant
        if is_fixed_at(factor, 1):
            self._terms += part._terms
        else:
            self._terms += [(factor * inner_factor, inner_part) for inner_factor, inner_part in part._terms]

    @property
    def terms(self) -> list[tuple[float, Criterion]]:
        """The parts whose factors are positive at present, with those factors."""
        if not self._has_parameters:
            return self._terms
        terms = [(present_value(factor), part) for factor, part in self._terms]
        for factor, part in terms:
            if factor < 0:
                raise InputError(f"The factor of {part!r} is now {factor:g}, which is not convex. Keep it 0 or more.")
        return [(factor, part) for factor, part in terms if factor > 0]

    @property
    def constant(self) -> float:
        return present_value(self._constant)

    @cached_property
    def _fixed_batches(self) -> list[tuple[float, Criterion]]:
        return _batched(self.terms)

    def _batched_terms(self) -> list[tuple[float, Criterion]]:
        """Terms with the same sum, in which many like models are one. Batches that Parameters outdate would not pay."""
        return self.terms if self._has_parameters else self._fixed_batches

    def _total(
        self, quantity: Callable[[Criterion], ArrayLike | None], start: float | Array, *, batched: bool = False
    ) -> Any:
        """start + sum_k a_k quantity(f_k), or None if a part has no such quantity. An array `start` is overwritten."""
        total: Any = start
        terms = self._batched_terms() if batched else self.terms
        for factor, part in terms:
            addend = quantity(part)
            if addend is None:
                return None
            if factor == 1:  # This saves a copy of a large table.
                total += addend
            else:
                total += factor * np.asarray(addend)
        return total

    def _traits(self) -> Traits:
        floor = None
        with suppress(InputError):  # A Parameter may get its value later.
            floor = self._total(lambda part: part.traits.floor, self.constant)

        # A multiple of one criterion has the same optimum as that, so the same guide serves.
        guide = None
        if len(self.parts) == 1:
            guide = self.parts[0].traits.guide

        derivatives = min((part.traits.derivatives for part in self.parts), default=2)
        quadratic = all(part.traits.quadratic for part in self.parts)
        return self._combined_traits(floor=floor, derivatives=derivatives, quadratic=quadratic, guide=guide)

    def algebraic_form(self) -> CovarianceForm | None:
        """The form of the only part, scaled and shifted. With Parameters it would change, so there is none."""
        if self._has_parameters or len(self.terms) != 1:
            return None
        factor, part = self.terms[0]
        form = part.algebraic_form()
        if not isinstance(form, CovarianceForm):
            return None
        constant = factor * form.constant + self.constant
        return replace(form, multiplier=factor * form.multiplier, constant=constant)

    def expression(self, w: cp.Expression) -> cp.Expression:
        addends = [cp.Constant(0.0) + self._constant]
        for factor, part in self._terms:
            if isinstance(factor, cp.Expression) and not factor.is_nonneg():
                # CVXPY takes the product for convex only if it knows the factor's sign.
                factor = cp.pos(factor)
            addends.append(factor * part.expression(w))
        # One flat sum: adding a thousand one by one would nest them.
        return AddExpression(addends)

    def value(self, weights: ArrayLike) -> float:
        return float(self._total(lambda part: part.value(weights), self.constant, batched=True))

    def gradient(self, weights: ArrayLike) -> Array | None:
        vector = np.asarray(weights)
        return self._total(lambda part: slope_at(part, vector), np.zeros(vector.shape), batched=True)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        zeros = np.zeros((len(indices), len(indices)))
        return self._total(lambda part: part.hessian(weights, indices), zeros)

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[DenseOrSparse, Array] | None:
        """sum_k a_k (S_k + R_k R_k') = S + R R', where S = sum_k a_k S_k and R has all the columns sqrt(a_k) R_k."""
        diagonal = np.zeros(len(indices))
        sparse_matrices = []
        column_blocks = []
        for factor, part in self.terms:
            factored = part.hessian_factor(weights, indices)
            if factored is None:
                return None
            sparse_part, low_rank = factored
            if sparse.issparse(sparse_part):
                sparse_matrices.append(factor * sparse_part)
            else:
                diagonal += factor * sparse_part
            if low_rank.size:
                column_blocks.append(np.sqrt(factor) * low_rank)

        if len(column_blocks) == 1:  # Stacking would copy it.
            columns = column_blocks[0]
        else:
            no_columns = np.zeros((len(indices), 0))
            columns = np.hstack([no_columns, *column_blocks])
        if sparse_matrices:
            return sum(sparse_matrices, sparse.diags_array(diagonal)), columns
        return diagonal, columns

    def tolerance_scale(self, weights: Array) -> float:
        return float(self._total(lambda part: part.tolerance_scale(weights), 0.0))

    def efficiency_bound(self, value: float, bound: float) -> float | None:
        """With only one part, that part's own efficiency, which a factor and a constant do not change."""
        terms = self.terms
        if len(terms) != 1:
            return super().efficiency_bound(value, bound)
        factor, part = terms[0]
        part_value = (value - self.constant) / factor
        part_bound = (bound - self.constant) / factor
        return part.efficiency_bound(part_value, part_bound)

    def least_squares(self, size: int) -> Squares | None:
        """The rows of all the parts, each times the root of its factor."""
        if not self.traits.quadratic:
            return None
        # A row of zeros gives a form to a sum without terms too.
        matrices: list[DenseOrSparse] = [np.zeros((1, size))]
        data = [np.zeros(1)]
        constants = []
        for factor, part in self.terms:
            root = np.sqrt(factor)
            form = squares_of(part, size)
            matrices.append(root * form.matrix)
            data.append(root * form.data)
            constants.append(root**2 * form.constant)
        return Squares(stacked(matrices), np.concatenate(data), self.constant + sum(constants))

    def restricted_to(self, indices: Array, base: Array, unit: Array | float = 1.0) -> Criterion:
        """The restriction at the Parameters' present values, with many like models joined into batches."""
        terms = [(factor, part.restricted_to(indices, base, unit)) for factor, part in self.terms]
        unchanged = all(new is old for (_, new), (_, old) in zip(terms, self.terms, strict=True))
        if unchanged and not self._has_parameters:  # This saves a second copy of all the models.
            return Weighted(self._batched_terms(), self.constant)
        return Weighted(_batched(terms), self.constant)

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array | None:
        start = np.full((len(sources), len(targets)), self.constant)
        return self._total(lambda part: part.transfer_values(weights, sources, targets, amounts), start, batched=True)

    def __repr__(self) -> str:
        addends = []
        for factor, part in self._terms[:MOST_NAMED_PARTS]:
            if is_fixed_at(factor, 1):
                addends.append(repr(part))
            else:
                addends.append(f"{scalar_text(factor)} * {part!r}")
        if len(self._terms) > MOST_NAMED_PARTS:
            addends.append(f"{len(self._terms) - MOST_NAMED_PARTS} more")
        if not addends or not is_fixed_at(self._constant, 0):
            addends.append(scalar_text(self._constant))
        return " + ".join(addends)


class SeparateSum(Weighted):
    """A sum that asks each part by itself, for weights at which a batch has no answer."""

    def _batched_terms(self) -> list[tuple[float, Criterion]]:
        return self.terms


def _batched(terms: list[tuple[float, Criterion]]) -> list[tuple[float, Criterion]]:
    """Terms with the same sum, in which each large group of models of one shape has become a single term."""
    stacks, separate = grouped(terms)
    batched = [terms[position] for position in separate]
    for _, stack in stacks:
        batched.append((1.0, Stacked(stack, SeparateSum)))
    return batched
