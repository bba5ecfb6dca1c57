"""The argument `where`: the conditions that every run must meet."""

import ast
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ...errors import InputError
from ._factors import Factor
from ._interpreter import EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE, Interpreter, conjuncts
from ._linear_conditions import linear_row

# A user's function from (k, d) settings to k truth values.
Predicate = Callable[[Array], ArrayLike]


def as_conditions(where: object) -> list[object]:
    """The argument as a list, whether it holds no condition, one, or several."""
    if where is None:
        return []
    if isinstance(where, list | tuple):
        return list(where)
    return [where]


class Where:
    """The conditions on d factors, each `given` as text or as a function.

    The c linear ones are kept apart, because runs can be moved along them and solved onto them. They are
    `rows` @ x <= `limits`, of shapes (c, d) and (c,), with equality where `equal` is true. All others can only be
    tested.
    """

    def __init__(self, given: object, factors: Sequence[Factor]) -> None:
        self.given = as_conditions(given)
        self._interpreter = Interpreter(factors)
        self._nonlinear: list[ast.expr | Predicate] = []
        sizes = np.array([max(abs(factor.low), abs(factor.high)) for factor in factors])

        linear_rows = []
        for condition in self.given:
            if callable(condition):
                self._nonlinear.append(condition)
                continue
            if not isinstance(condition, str):
                raise InputError(
                    f"where holds {condition!r}; give text such as 'a + b <= 1', or a function of the points."
                )
            for conjunct in conjuncts(self._interpreter.parse(condition)):
                row = linear_row(conjunct, self._interpreter, sizes)
                if row is None:
                    self._nonlinear.append(conjunct)
                else:
                    linear_rows.append(row)

        table = np.reshape(linear_rows, (-1, len(factors) + 2))
        self.rows = table[:, :-2]
        self.limits = table[:, -2]
        self.equal = table[:, -1] > 0

        # Each tolerance is a share of the size that the condition's terms can reach, so units do not matter.
        term_sizes = np.abs(self.rows) @ sizes + np.abs(self.limits)
        self._tolerances = np.where(self.equal, EQUALITY_TOLERANCE, INEQUALITY_TOLERANCE) * term_sizes

    def holds(self, points: Array) -> Array:
        """Whether each of the (k, d) runs meets all the conditions."""
        excess = points @ self.rows.T - self.limits
        violations = np.where(self.equal, np.abs(excess), excess)
        allowed = (violations <= self._tolerances).all(axis=1)

        # Outside the domain of a root or a logarithm, a comparison is simply false.
        with np.errstate(all="ignore"):
            for condition in self._nonlinear:
                if callable(condition):
                    allowed &= _verdicts(condition, points)
                else:
                    allowed &= self._interpreter.truth(condition, points)
        return allowed


def _verdicts(predicate: Predicate, points: Array) -> Array:
    """The checked result of a user's function. It gets a copy of the runs, which it may overwrite."""
    verdicts = np.asarray(predicate(points.copy()))
    if verdicts.dtype != bool or verdicts.shape != (len(points),):
        raise InputError("A function in where must return True or False for each row of its (k, d) array.")
    return verdicts
