"""One nonlinear atom of CVXPY, valued at a batch of B inputs at once.

An argument that varies is a (B, *shape) array. An atom without a rule here is valued input by input.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np
from scipy import special

from ..._support.checks import Array
from ..._support.cvxpy_internals import (
    Elementwise,
    atom_jacobians,
    atom_value,
    count_of,
    geometric_powers,
    norm_order,
    own_domain,
    reduced_axes,
    with_arguments,
)
from ..._support.linalg import as_dense
from .._shortcuts import slope_at
from .._sources import source_of
from ._evaluation import FEASIBLE, Evaluation, NodeValue, numeric
from ._inverse_atoms import inverse_atom_gradients, inverse_atom_values, is_inverse_atom

# What one input costs, in units of one pass of NumPy over one number: for each entry of a matrix that is decomposed,
# and for a call from Python.
_DECOMPOSITION_COST = 10
_CALL_COST = 5000


def sum_of_largest(rows: Array, count: float) -> Array:
    """The sum of the `count` largest entries along the last axis. A fraction takes that share of the next one."""
    shares = np.clip(count - np.arange(rows.shape[-1]), 0, 1)
    counted = np.count_nonzero(shares)
    falling = np.sort(rows, axis=-1)[..., ::-1]
    return falling[..., :counted] @ shares[:counted]


def _norm(atom: cp.Expression, rows: Array) -> Array:
    return np.linalg.norm(rows, norm_order(atom), axis=-1)


def _geometric_mean(atom: cp.Expression, rows: Array) -> Array:
    return np.prod(rows ** geometric_powers(atom), axis=-1)


# Each of these takes the atom, and its argument with the entries that it reduces along the last axis.
_REDUCTIONS: dict[type, Callable[[cp.Expression, Array], Array]] = {
    cp.GeoMean: _geometric_mean,
    cp.GeoMeanApprox: _geometric_mean,
    cp.Pnorm: _norm,
    cp.PnormApprox: _norm,
    cp.log_sum_exp: lambda atom, rows: special.logsumexp(rows, axis=-1),
    cp.max: lambda atom, rows: rows.max(axis=-1),
    cp.min: lambda atom, rows: rows.min(axis=-1),
    cp.norm1: lambda atom, rows: np.abs(rows).sum(axis=-1),
    cp.norm_inf: lambda atom, rows: np.abs(rows).max(axis=-1),
    cp.sum_largest: lambda atom, rows: sum_of_largest(rows, count_of(atom)),
}

# Each of these takes the atom and a stack of matrices.
_SPECTRAL: dict[type, Callable[[cp.Expression, Array], Array]] = {
    cp.lambda_max: lambda atom, matrices: np.linalg.eigvalsh(matrices)[..., -1],
    cp.lambda_sum_largest: lambda atom, matrices: sum_of_largest(np.linalg.eigvalsh(matrices), count_of(atom)),
    cp.normNuc: lambda atom, matrices: np.linalg.svd(matrices, compute_uv=False).sum(axis=-1),
    cp.sigma_max: lambda atom, matrices: np.linalg.svd(matrices, compute_uv=False)[..., 0],
}


class BatchAtom:
    """An atom with its constant arguments at their present values. `varying` lists the positions of the others.

    The methods take those other arguments, and their `sizes` as `_evaluation.py` defines them. The sizes are shared
    by the batch, and are read only if `has_domain`.
    """

    def __init__(self, atom: cp.Expression) -> None:
        self.atom = atom
        self.varying = [position for position, argument in enumerate(atom.args) if not argument.is_constant()]
        self._constants = [argument.value if argument.is_constant() else None for argument in atom.args]
        # For some positions, the least that the argument's entries may be.
        self._lower_limits: dict[int, float] = {}
        self._needs_symmetry = False
        self._has_other_domain = False
        if not is_inverse_atom(atom):
            self._read_domain()

    def _read_domain(self) -> None:
        """Sort the conditions of the atom on its arguments."""
        if type(self.atom) in (cp.lambda_max, cp.lambda_sum_largest):
            self._needs_symmetry = True
            return
        if type(self.atom) in (cp.GeoMean, cp.GeoMeanApprox):
            uses_all_entries = len(geometric_powers(self.atom)) * self.atom.size == self.atom.args[0].size
            if uses_all_entries:
                self._lower_limits[0] = 0.0
            self._has_other_domain = not uses_all_entries
            return

        # On plain variables, a condition shows which argument it is about.
        arguments = list(self.atom.args)
        positions = {}
        for position in self.varying:
            arguments[position] = cp.Variable(arguments[position].shape)
            positions[id(arguments[position])] = position
        for condition in own_domain(with_arguments(self.atom, arguments)):
            if not condition.variables():
                continue
            lower, upper = condition.args[0], condition.args[-1]
            is_inequality = isinstance(condition, cp.constraints.Inequality)
            if is_inequality and id(upper) in positions and lower.is_constant() and lower.size == 1:
                self._lower_limits[positions[id(upper)]] = float(lower.value)
            else:
                self._has_other_domain = True

    @property
    def has_domain(self) -> bool:
        """Whether some values of the arguments are outside the atom's domain."""
        conditions = [is_inverse_atom(self.atom), self._lower_limits, self._needs_symmetry, self._has_other_domain]
        return any(conditions)

    @property
    def cost(self) -> int:
        """About how much work one input takes, in passes of NumPy over one number."""
        entries = sum(self.atom.args[position].size for position in self.varying)
        rule = self._rule()
        if rule == self._one_by_one:
            return entries + _CALL_COST
        if is_inverse_atom(self.atom) or rule == self._spectral:
            return entries * _DECOMPOSITION_COST
        return entries

    def direction_in(self, position: int) -> int:
        """1 if the atom is known to rise with an argument, -1 if it is known to fall, and else 0."""
        if self.atom.is_incr(position):
            return 1
        return -1 if self.atom.is_decr(position) else 0

    def values(self, arguments: Sequence[Array], sizes: Sequence[Array]) -> Array:
        """The (B, size) entries of the atom. A row is not finite where its input is outside the domain."""
        count = len(arguments[0])
        if is_inverse_atom(self.atom):
            values = inverse_atom_values(self.atom, self._with_constants(arguments), self._diagonal_sizes(sizes))
            return values.reshape(count, 1)
        mended, inside = self._inside_domain(arguments, sizes)
        entries = np.reshape(self._rule()(mended), (count, self.atom.size))
        return np.where(inside[:, None], entries, np.inf)

    def slopes(self, arguments: Sequence[Array], sizes: Sequence[Array], factors: Array) -> list[Array] | None:
        """For a batch of one, a subgradient of factors @ entries in each argument; None if none is known."""
        mended, _ = self._inside_domain(arguments, sizes)
        values = self._with_constants([argument[0] for argument in mended])
        if is_inverse_atom(self.atom):
            gradients = inverse_atom_gradients(self.atom, values, self._diagonal_sizes(sizes))
            return [factors.item() * gradients[position].ravel() for position in self.varying]
        if type(self.atom) is cp.norm_inf:
            # CVXPY has no gradient for this norm, but has one for the largest of the absolute values.
            largest = cp.max(self.atom.args[0], axis=self.atom.axis)
            _, jacobian = atom_jacobians(largest, [np.abs(values[0])])[0]
            return [factors @ jacobian * np.sign(values[0]).ravel()]
        try:
            pairs = atom_jacobians(self.atom, values)
        except (NotImplementedError, ValueError, TypeError, np.linalg.LinAlgError):
            # Some atoms have no gradient, and others have none on the boundary of their domain.
            return None
        return [factors @ jacobian for _, jacobian in pairs]

    def _with_constants(self, arguments: Sequence[Array]) -> list[NodeValue]:
        """The values of all the atom's arguments, in its order."""
        values = list(self._constants)
        for position, argument in zip(self.varying, arguments, strict=True):
            values[position] = argument
        return values

    def _diagonal_sizes(self, sizes: Sequence[Array]) -> Array:
        """The sizes on the diagonal of an inverse atom's matrix."""
        return np.abs(as_dense(self._with_constants(sizes)[-1]).diagonal())

    def _inside_domain(self, arguments: Sequence[Array], sizes: Sequence[Array]) -> tuple[list[Array], Array]:
        """The arguments with all inputs moved into the domain, and a mask of those that only rounding kept out."""
        count = len(arguments[0])
        inside = np.ones(count, bool)
        mended = []
        for place, (position, argument) in enumerate(zip(self.varying, arguments, strict=True)):
            holds = np.isfinite(argument)
            if position in self._lower_limits:
                limit = self._lower_limits[position]
                holds &= argument >= limit - FEASIBLE * (sizes[place] + abs(limit))
                # As in `Evaluation`, an error of rounding is given the other sign.
                argument = np.where(argument < limit, 2 * limit - argument, argument)
            if self._needs_symmetry:
                holds &= np.abs(argument - argument.mT) <= FEASIBLE * (sizes[place] + sizes[place].mT)
            inside &= holds.reshape(count, -1).all(axis=1)
            # One input that is not finite would stop LAPACK for all.
            mended.append(argument if holds.all() else np.where(holds, argument, 1.0))
        return mended, inside

    def _rule(self) -> Callable[[Sequence[Array]], Array]:
        """The method that values this kind of atom."""
        if self._has_other_domain:
            return self._one_by_one
        if isinstance(self.atom, Elementwise) and type(self.atom).__module__.startswith("cvxpy"):
            return self._entrywise
        if type(self.atom) in _REDUCTIONS:
            return self._reduced
        if type(self.atom) in _SPECTRAL or is_inverse_atom(self.atom):
            return self._spectral
        if type(self.atom) is cp.quad_over_lin and self.varying[0] == 0:
            return self._squares_over
        if type(self.atom) is cp.QuadForm and self.varying == [0]:
            return self._quadratic_form
        return self._one_by_one

    def _entrywise(self, arguments: Sequence[Array]) -> Array:
        count = len(arguments[0])
        shape = (count, *self.atom.shape)
        flat = []
        for position, value in enumerate(self._with_constants(arguments)):
            if position in self.varying:
                # NumPy aligns the last axes, so any that an argument lacks go in after that of the batch.
                missing = range(1, len(shape) - value.ndim + 1)
                value = np.expand_dims(value, tuple(missing))
            flat.append(np.broadcast_to(as_dense(value), shape).reshape(count, -1))
        return atom_value(self.atom, flat)

    def _rows(self, argument: Array) -> Array:
        """(B, size of the atom, k): for each of the atom's entries, the k entries that it is made from."""
        axes = [axis + 1 for axis in reduced_axes(self.atom)]
        # CVXPY lists the entries of several axes with the first running fastest.
        moved = np.moveaxis(argument, axes[::-1], range(-len(axes), 0))
        return moved.reshape(len(argument), self.atom.size, -1)

    def _reduced(self, arguments: Sequence[Array]) -> Array:
        return _REDUCTIONS[type(self.atom)](self.atom, self._rows(arguments[0]))

    def _spectral(self, arguments: Sequence[Array]) -> Array:
        return _SPECTRAL[type(self.atom)](self.atom, arguments[0])

    def _squares_over(self, arguments: Sequence[Array]) -> Array:
        numerator, denominator = self._with_constants(arguments)
        return (self._rows(numerator) ** 2).sum(axis=-1) / np.reshape(denominator, (-1, 1))

    def _quadratic_form(self, arguments: Sequence[Array]) -> Array:
        vectors = arguments[0].reshape(len(arguments[0]), -1)
        return (vectors * (vectors @ self._constants[1])).sum(axis=1)

    def _one_by_one(self, arguments: Sequence[Array]) -> Array:
        rows = []
        for one_input in zip(*arguments, strict=True):
            values = self._with_constants(one_input)
            if self._has_other_domain:
                at_input = with_arguments(self.atom, [cp.Constant(value) for value in values])
                rows.append(Evaluation().entries(at_input))
            else:
                rows.append(np.ravel(numeric(self.atom, values)))
        return np.array(rows, float)


class BatchCriterion:
    """A criterion of anything but the weights themselves, with the members of a `BatchAtom`."""

    has_domain = False
    cost = _CALL_COST

    def __init__(self, node: cp.Expression) -> None:
        source = source_of(node)
        assert source is not None
        self.criterion = source.criterion

    def direction_in(self, position: int) -> int:
        # Its argument may leave the weights that the trait `decreasing` speaks of.
        return 0

    def values(self, arguments: Sequence[Array], sizes: Sequence[Array]) -> Array:
        values = np.full((len(arguments[0]), 1), np.inf)
        for row in np.flatnonzero(np.isfinite(arguments[0]).all(axis=1)):
            values[row] = self.criterion.value(arguments[0][row])
        return values

    def slopes(self, arguments: Sequence[Array], sizes: Sequence[Array], factors: Array) -> list[Array] | None:
        slope = slope_at(self.criterion, arguments[0][0])
        if slope is None:
            return None
        return [factors.item() * slope]
