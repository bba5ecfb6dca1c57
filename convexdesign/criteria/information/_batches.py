"""Many small models at once: their determinants or traces, by NumPy's batched linear algebra.

A Bayesian or maximin design has a criterion for each of many guesses of the parameters. One by one, the time would go
into Python's calls. Criteria whose `CovarianceForm`s have one shape make a `Stack`, which applies the formulas of
`_formulas.py` to all. Those need regular matrices; at other weights the criteria answer for themselves.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_vector
from ..._support.linalg import blocks
from .._base import NARROW_FACTOR, Criterion
from .._forms import CovarianceForm
from .._shortcuts import transfers
from .._traits import Traits
from ._exchanges import SINGULAR_RATIO, as_column, observation_rows
from ._formulas import DeterminantFormulas, Formulas, TraceFormulas, information_at, inverse_roots, sensitivities

# Fewer models than this gain nothing from a batch.
FEWEST_STACKED = 8

# The models are taken in blocks whose temporaries hold about this many numbers, which is 4 MB.
_BLOCK_ENTRIES = 2**19

# Tables of transfers take a dozen passes, so their blocks are smaller and stay in the cache.
_TABLE_BLOCK_ENTRIES = 2**16

_ALL = slice(None)


class StackMember(NamedTuple):
    """factor * criterion, with the criterion's own form."""

    factor: float
    criterion: Criterion
    form: CovarianceForm


class Stack:
    """K members whose forms have one shape. Each field of those is held as an array with the members as first axis.

    If the members differ only in their functions of interest, that axis of `factors`, `priors` and the roots has the
    length 1. What depends on the model alone is then computed once.
    """

    def __init__(self, members: Sequence[StackMember]) -> None:
        self.members = members
        forms = [member.form for member in members]
        self.size, self.responses, self.width = forms[0].factors.shape
        self.logarithmic = forms[0].logarithmic
        self.multipliers = np.array([member.factor * member.form.multiplier for member in members])
        self.constants = np.array([member.factor * member.form.constant for member in members])

        self.interests = None
        if forms[0].interest is not None:
            self.interests = np.array([form.interest for form in forms])
        self._shares_model = self.interests is not None and all(_same_model(form, forms[0]) for form in forms[1:])
        models = forms[:1] if self._shares_model else forms
        self.factors = np.array([form.factors for form in models])
        self.priors = np.array([form.prior for form in models])
        self._last: tuple[bytes, Array | None] = (b"", None)

    def _models(self, members: Array | slice) -> Array | slice:
        """Where the models of some members are."""
        return _ALL if self._shares_model else members

    def _formulas(self, members: Array | slice) -> Formulas:
        if self.interests is None:
            return DeterminantFormulas() if self.logarithmic else TraceFormulas(np.eye(self.width))
        if self.logarithmic:
            return DeterminantFormulas(self.interests[members])
        return TraceFormulas(self.interests[members])

    def roots(self, weights: Array) -> Array | None:
        """R with R R' = M^-1 for every model; None unless all are clearly regular."""
        # Solvers ask for the value and both derivatives at the same weights.
        key = weights.tobytes()
        last_key, last_roots = self._last
        if key == last_key:
            return last_roots
        roots, regular = inverse_roots(information_at(self.factors, weights) + self.priors)
        answer = roots if regular.all() else None
        self._last = (key, answer)
        return answer

    def values(self, weights: ArrayLike, *, stop_at_infinity: bool = False) -> Array:
        """The (K,) values. With `stop_at_infinity`, those after an infinite one are given as infinite too."""
        vector = as_vector(weights, "weights", self.size)
        roots = self.roots(vector)
        if roots is not None:
            return self.multipliers * self._formulas(_ALL).values(roots) + self.constants

        values = np.full(len(self.members), np.inf)
        for position, member in enumerate(self.members):
            values[position] = member.factor * member.criterion.value(vector)
            if stop_at_infinity and values[position] == np.inf:
                break
        return values

    def slopes(self, roots: Array, members: Array | slice, columns: Array | slice) -> Array:
        """The gradients of some members in some weights, one to a row, from the roots of all."""
        models = self._models(members)
        directions = self._formulas(members).directions(roots[models])
        return -self.multipliers[members, None] * sensitivities(self.factors[models][:, columns], directions)

    def gradient_of_sum(self, roots: Array) -> Array:
        """The (N,) gradient of the sum of all members."""
        gradient = np.zeros(self.size)
        for block in blocks(len(self.members), _BLOCK_ENTRIES // self.factors[0].size):
            gradient += self.slopes(roots, block, _ALL).sum(axis=0)
        return gradient

    def hessian_roots(self, roots: Array, indices: Array) -> Iterator[Array]:
        """Matrices H, with a row for each index, whose products H H' add up to the Hessian of the sum."""
        count = len(indices)
        for block in blocks(len(self.members), _BLOCK_ENTRIES // max(count * self.width**2, 1)):
            models = self._models(block)
            rows = observation_rows(self.factors[models][:, indices])
            left_side, right_side = self._formulas(block).hessian_sides(roots[models])
            left = rows @ (left_side * np.sqrt(self.multipliers[block, None, None]))
            right = rows @ right_side
            left = left.reshape(len(left), count, self.responses, left.shape[-1])
            right = right.reshape(len(right), count, self.responses, right.shape[-1])
            # Row i gets the entries of A' F_i' F_i B for all these models, so one product also sums over the models.
            entries = np.einsum("knri,knrj->nkij", left, right)
            yield entries.reshape(count, np.prod(entries.shape[1:]))

    def transfer_tables(
        self, weights: Array, sources: Array, targets: Array, amounts: Array
    ) -> Iterator[tuple[slice, Array]]:
        """For one block of members after another, its positions and its (k, sources, targets) `transfer_values`."""

        def own_table(member: StackMember) -> Array:
            return member.factor * transfers(member.criterion, weights, sources, targets, amounts)

        roots = self.roots(weights)
        if roots is None:
            for position, member in enumerate(self.members):
                yield slice(position, position + 1), own_table(member)[None]
            return

        values = self.values(weights)
        removed = self.factors.take(sources, axis=1)
        added = self.factors.take(targets, axis=1)
        column = as_column(amounts)
        entries = max(len(sources) * len(targets), 1) * self.responses**2
        for block in blocks(len(self.members), _TABLE_BLOCK_ENTRIES // entries):
            models = self._models(block)
            ratios, tables = self._formulas(block).exchanges(roots[models], removed[models], added[models], column)
            tables *= self.multipliers[block, None, None]
            tables += values[block, None, None]

            singular = ratios <= SINGULAR_RATIO
            if singular.any():
                np.copyto(tables, np.inf, where=singular)
                # Where some directions are of no interest, a singular matrix may have a finite value.
                undecided = singular.any(axis=(1, 2)) & self._has_nuisance[block]
                for position in np.flatnonzero(undecided).tolist():
                    tables[position] = own_table(self.members[block.start + position])
            yield block, tables

    @cached_property
    def _has_nuisance(self) -> Array:
        """For each member, whether its functions of interest leave out a direction."""
        if self.interests is None:
            return np.zeros(len(self.members), bool)
        return np.linalg.matrix_rank(self.interests) < self.width


def _same_model(form: CovarianceForm, other: CovarianceForm) -> bool:
    return np.array_equal(form.prior, other.prior) and np.array_equal(form.factors, other.factors)


class Grouping(NamedTuple):
    """Some terms, sorted into stacks and the rest."""

    stacks: list[tuple[Array, Stack]]  # Each with the positions of its members among the terms.
    separate: list[int]  # The positions of the terms that are in no stack.


def grouped(terms: Sequence[tuple[float, Criterion]]) -> Grouping:
    """A stack for each large group of terms (factor, criterion) whose forms have one shape."""
    if len(terms) < FEWEST_STACKED:
        return Grouping([], list(range(len(terms))))

    separate = []
    members_by_shape: dict[object, dict[int, StackMember]] = defaultdict(dict)
    for position, (factor, criterion) in enumerate(terms):
        form = criterion.algebraic_form()
        if not isinstance(form, CovarianceForm):
            separate.append(position)
            continue
        interest_shape = None if form.interest is None else form.interest.shape
        shape = (form.logarithmic, form.factors.shape, interest_shape)
        members_by_shape[shape][position] = StackMember(factor, criterion, form)

    stacks = []
    for members in members_by_shape.values():
        if len(members) >= FEWEST_STACKED:
            stacks.append((np.array(list(members)), Stack(list(members.values()))))
        else:
            separate += list(members)
    return Grouping(stacks, sorted(separate))


class Stacked(Criterion):
    """The sum of a stack.

    `add_up` makes a sum of separate criteria from terms (factor, criterion). That supplies what a stack lacks: the
    conic form, traits, seeds, and derivatives at a singular matrix.
    """

    def __init__(self, stack: Stack, add_up: Callable[[list[tuple[float, Criterion]]], Criterion]) -> None:
        self.stack = stack
        self.size = stack.size
        self._add_up = add_up

    @cached_property
    def _separate(self) -> Criterion:
        return self._add_up([(member.factor, member.criterion) for member in self.stack.members])

    @cached_property
    def traits(self) -> Traits:
        return self._separate.traits

    def expression(self, w: cp.Expression) -> cp.Expression:
        return self._separate.expression(w)

    def value(self, weights: ArrayLike) -> float:
        return float(self.stack.values(weights, stop_at_infinity=True).sum())

    def gradient(self, weights: ArrayLike) -> Array | None:
        roots = self.stack.roots(self._vector(weights))
        if roots is None:
            return self._separate.gradient(weights)
        return self.stack.gradient_of_sum(roots)

    def hessian(self, weights: ArrayLike, indices: Array) -> Array | None:
        roots = self.stack.roots(self._vector(weights))
        if roots is None:
            return self._separate.hessian(weights, indices)
        hessian = np.zeros((len(indices), len(indices)))
        for hessian_root in self.stack.hessian_roots(roots, indices):
            hessian += hessian_root @ hessian_root.T
        return hessian

    def hessian_factor(self, weights: Array, indices: Array) -> tuple[Array, Array] | None:
        stack = self.stack
        functions = stack.width if stack.interests is None else stack.interests.shape[-1]
        columns = len(stack.members) * stack.width * functions
        if columns > NARROW_FACTOR * len(indices):
            return None
        roots = stack.roots(weights)
        if roots is None:
            return None
        return np.zeros(len(indices)), np.hstack(list(stack.hessian_roots(roots, indices)))

    def tolerance_scale(self, weights: Array) -> float:
        """As for the separate criteria: a trace has its value as its scale, and a logarithm has 1."""
        if self.stack.logarithmic:
            scales = self.stack.multipliers
        else:
            scales = self.stack.values(weights, stop_at_infinity=True) - self.stack.constants
        return float(scales.sum())

    def seed_candidates(self) -> Array | None:
        return self._separate.seed_candidates()

    def transfer_values(self, weights: Array, sources: Array, targets: Array, amounts: Array) -> Array:
        total = np.zeros((len(sources), len(targets)))
        for _, tables in self.stack.transfer_tables(weights, sources, targets, amounts):
            total += tables.sum(axis=0)
        return total
