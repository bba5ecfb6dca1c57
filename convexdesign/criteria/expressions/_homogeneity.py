"""Rescaling CVXPY's atoms, so that the arguments of each are of order 1.

Every rule here is an identity of its atom, for any positive unit s. The sizes only choose s, so a poor choice can cost
accuracy but cannot change the problem. An atom without a rule, such as exp, or a user's subclass, is left as it is.
"""

from collections.abc import Callable, Sequence

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import Power, PowerApprox, exponent_of, threshold_of, with_arguments

# Solvers take sizes in this range as they are.
_SMALLEST_NATURAL = 1e-2
_LARGEST_NATURAL = 1e3

# f(s x, s y, ...) = s f(x, y, ...), where constant arguments are scaled too.
_JOINTLY_HOMOGENEOUS = {
    cp.GeoMean,
    cp.GeoMeanApprox,
    cp.Pnorm,
    cp.PnormApprox,
    cp.abs,
    cp.cummax,
    cp.kl_div,
    cp.lambda_max,
    cp.lambda_sum_largest,
    cp.max,
    cp.maximum,
    cp.min,
    cp.minimum,
    cp.norm1,
    cp.normNuc,
    cp.norm_inf,
    cp.rel_entr,
    cp.sigma_max,
    cp.sum_largest,
}

# f(s x, t y) = s^a t^b f(x, y), for these degrees (a, b). An argument without a degree is not scaled.
_DEGREES: dict[type, Sequence[float | None]] = {
    cp.MatrixFrac: (2, -1),
    cp.QuadForm: (2, None),  # CVXPY would no longer see that a divided matrix is semidefinite.
    cp.dotsort: (1, 1),
    cp.quad_over_lin: (2, -1),
    cp.tr_inv: (-1,),
}

# These turn a unit into an added term.
_LOGARITHMIC = {cp.entr, cp.log, cp.log1p, cp.log_det}

SizeOf = Callable[[cp.Expression], Array]


def unit_for(size: Array | float, count: int = 1) -> Array:
    """What to divide `count` numbers of about this size by. Entries of 1 / count are as natural as entries of 1."""
    unknown = ~np.isfinite(size) | (size == 0)
    natural = (size * count >= _SMALLEST_NATURAL) & (size <= _LARGEST_NATURAL)
    # For the others, the unit is the Euclidean length of all the entries together.
    return np.where(unknown | natural, 1.0, size * np.sqrt(count))


def _unit_of(sizes: Array) -> float:
    """One unit for all the entries of an expression."""
    mean_size = float(np.mean(sizes))
    return float(unit_for(mean_size, np.size(sizes)))


def _divided(argument: cp.Expression, unit: float) -> cp.Expression:
    return argument if unit == 1 else argument / unit


def rescaled_atom(atom: cp.Expression, arguments: Sequence[cp.Expression], size_of: SizeOf) -> cp.Expression:
    """An expression that equals the atom at `arguments`, which stand for its own. `size_of` measures the latter."""
    kind = type(atom)
    if kind in _JOINTLY_HOMOGENEOUS:
        return _jointly_rescaled(atom, arguments, size_of)
    if kind in _DEGREES:
        return _separately_rescaled(atom, arguments, size_of, _DEGREES[kind])
    if kind in (Power, PowerApprox):
        return _separately_rescaled(atom, arguments, size_of, [exponent_of(atom)])

    sizes = size_of(atom.args[0])
    if kind is cp.log1p:
        sizes = 1 + sizes
    unit = _unit_of(sizes)
    if kind is cp.huber:
        return _rescaled_huber(atom, arguments[0], unit)
    if kind in _LOGARITHMIC and unit != 1:
        return _rescaled_logarithm(kind, arguments[0], unit)
    return with_arguments(atom, arguments)


def _rescaled_huber(atom: cp.huber, x: cp.Expression, unit: float) -> cp.Expression:
    """huber(x, M) = s^2 huber(x / s, M / s)."""
    huber = cp.huber(_divided(x, unit), threshold_of(atom) / unit)
    return huber if unit == 1 else unit**2 * huber


def _rescaled_logarithm(kind: type, x: cp.Expression, unit: float) -> cp.Expression:
    """One of the logarithmic atoms, by log x = log(x / s) + log s."""
    log_unit = np.log(unit)
    if kind is cp.log:
        return cp.log(x / unit) + log_unit
    if kind is cp.log1p:
        return cp.log((1 + x) / unit) + log_unit
    if kind is cp.log_det:
        return cp.log_det(x / unit) + x.shape[-1] * log_unit
    # What is left is entr(x) = -x log x.
    return unit * cp.entr(x / unit) - log_unit * x


def _jointly_rescaled(atom: cp.Expression, arguments: Sequence[cp.Expression], size_of: SizeOf) -> cp.Expression:
    """f(x, y, ...) as s f(x / s, y / s, ...), with the unit s of the largest argument."""
    sizes = [size_of(argument) for argument in atom.args if not argument.is_constant()]
    if type(atom) in (cp.maximum, cp.minimum):
        # A constant counts only if it is the result: one that stands for "no limit" must not set the unit.
        sizes.append(size_of(atom))
    unit = _unit_of(max(sizes, key=np.mean))
    if unit == 1:
        return with_arguments(atom, arguments)
    return unit * with_arguments(atom, [argument / unit for argument in arguments])


def _separately_rescaled(
    atom: cp.Expression, arguments: Sequence[cp.Expression], size_of: SizeOf, degrees: Sequence[float | None]
) -> cp.Expression:
    """f(x, y) as s^a t^b f(x / s, y / t), with a unit for each argument that has a degree."""
    factor = 1.0
    scaled = []
    for original, argument, degree in zip(atom.args, arguments, degrees, strict=True):
        if degree is None:
            scaled.append(argument)
            continue
        unit = _unit_of(size_of(original))
        factor *= unit**degree
        scaled.append(_divided(argument, unit))
    copy = with_arguments(atom, scaled)
    return copy if factor == 1 else factor * copy
