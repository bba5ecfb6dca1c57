"""Rescaling CVXPY's atoms, so that the arguments of each are of order 1.

Every rule here is an identity of its atom, for any positive unit s. The sizes only choose s, so a poor choice can cost
accuracy but cannot change the problem. An atom without a rule, such as exp, or a user's subclass, is left as it is.
"""

from collections.abc import Callable, Sequence
from typing import Any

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

SizeOf = Callable[[cp.Expression], Array]


def unit_for(size: Any, count: int = 1) -> Any:
    """What to divide `count` numbers of about this size by. Entries of 1 / count are as natural as entries of 1."""
    unknown = ~np.isfinite(size) | (size == 0)
    natural = (size * count >= _SMALLEST_NATURAL) & (size <= _LARGEST_NATURAL)
    return np.where(unknown | natural, 1.0, size * np.sqrt(count))


def _unit_of(sizes: Array) -> float:
    """One unit for all the entries of an expression."""
    return float(unit_for(np.mean(sizes), np.size(sizes)))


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
    if kind is cp.log1p:
        unit = _unit_of(1 + size_of(atom.args[0]))
    else:
        unit = _unit_of(size_of(atom.args[0]))
    x = arguments[0]
    if kind is cp.huber:
        huber = cp.huber(_divided(x, unit), threshold_of(atom) / unit)
        return huber if unit == 1 else unit**2 * huber
    if unit != 1:
        if kind is cp.log:
            return cp.log(x / unit) + np.log(unit)
        if kind is cp.log1p:
            return cp.log((1 + x) / unit) + np.log(unit)
        if kind is cp.log_det:
            return cp.log_det(x / unit) + x.shape[-1] * np.log(unit)
        if kind is cp.entr:
            return unit * cp.entr(x / unit) - np.log(unit) * x
    return with_arguments(atom, arguments)


def _jointly_rescaled(atom: cp.Expression, arguments: Sequence[cp.Expression], size_of: SizeOf) -> cp.Expression:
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
