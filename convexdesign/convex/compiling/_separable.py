"""Sums of smooth functions of one weight each, such as an entropy.

Their Hessian is diagonal, so Newton's method takes them as they are, where a conic form needs a cone for each term.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import cvxpy as cp
import numpy as np

from ..._support.checks import Array
from ..._support.cvxpy_internals import Power, exponent_of

# Where an argument must be positive, derivatives are taken no closer to zero than this. One over its square, the
# second derivative of a logarithm, is still finite.
_LEAST_POSITIVE_ARGUMENT = 1e-150

# Maps an array u to f(u), f'(u) and f''(u), entry by entry.
ScalarFunction: TypeAlias = Callable[[Array], tuple[Array, Array, Array]]


class Expansion(NamedTuple):
    """The value of a separable function at some weights, its (N,) gradient, and the (N,) diagonal of its Hessian."""

    value: float
    gradient: Array
    hessian_diagonal: Array


class Separable(NamedTuple):
    """The sum over k of coefficients[k] * function(factors[k] * w[columns[k]] + offsets[k])."""

    function: ScalarFunction
    columns: Array
    factors: Array
    offsets: Array
    coefficients: Array
    # Whether the function is defined only for arguments that are not negative.
    positive: bool

    def at(self, weights: Array) -> Expansion:
        """Return the value and the derivatives at (N,) weights."""
        arguments = self.factors * weights[self.columns] + self.offsets
        if self.positive:
            arguments = np.maximum(arguments, _LEAST_POSITIVE_ARGUMENT)
        with np.errstate(all="ignore"):
            values, firsts, seconds = self.function(arguments)
            # The chain rule: each derivative brings out the factor once more.
            slopes = self.coefficients * self.factors * firsts
            curvatures = self.coefficients * self.factors**2 * seconds

        # Several terms may hold the same weight.
        gradient = np.bincount(self.columns, slopes, len(weights))
        hessian_diagonal = np.bincount(self.columns, curvatures, len(weights))
        return Expansion(float(self.coefficients @ values), gradient, hessian_diagonal)

    def tighten(self, lower: Array, upper: Array) -> None:
        """Narrow the weights' bounds, in place, to where the function is defined."""
        if not self.positive:
            return
        # An argument is zero where its weight is at the root.
        roots = -self.offsets / self.factors
        rising = self.factors > 0
        falling = self.factors < 0
        np.maximum.at(lower, self.columns[rising], roots[rising])
        np.minimum.at(upper, self.columns[falling], roots[falling])


def scalar_function_of(atom: cp.Expression) -> ScalarFunction | None:
    """Return the function that an elementwise atom applies to its first argument, or None if it is not known here."""
    if isinstance(atom, cp.entr):
        return _entropy
    if isinstance(atom, cp.kl_div | cp.rel_entr) and atom.args[1].is_constant():
        reference = np.broadcast_to(atom.args[1].value, atom.shape).ravel()
        if isinstance(atom, cp.rel_entr):
            return partial(_relative_entropy, reference)
        return partial(_kullback_leibler, reference)
    # Not isinstance: log1p is a subclass of log.
    if type(atom) is cp.log:
        return _logarithm
    if isinstance(atom, cp.exp):
        return _exponential
    if isinstance(atom, Power):
        return partial(_power, exponent_of(atom))
    return None


def _entropy(u: Array) -> tuple[Array, Array, Array]:
    log = np.log(u)
    return -u * log, -log - 1, -1 / u


def _relative_entropy(reference: Array, u: Array) -> tuple[Array, Array, Array]:
    log_ratio = np.log(u / reference)
    return u * log_ratio, log_ratio + 1, 1 / u


def _kullback_leibler(reference: Array, u: Array) -> tuple[Array, Array, Array]:
    log_ratio = np.log(u / reference)
    return u * log_ratio + (reference - u), log_ratio, 1 / u


def _logarithm(u: Array) -> tuple[Array, Array, Array]:
    return np.log(u), 1 / u, -(u**-2)


def _exponential(u: Array) -> tuple[Array, Array, Array]:
    value = np.exp(u)
    return value, value, value


def _power(exponent: float, u: Array) -> tuple[Array, Array, Array]:
    first = exponent * u ** (exponent - 1)
    second = exponent * (exponent - 1) * u ** (exponent - 2)
    return u**exponent, first, second
