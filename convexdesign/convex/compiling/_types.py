"""Names for the kinds of value that the modules of this folder hand to each other."""

from typing import NamedTuple, TypeAlias

import cvxpy as cp
from scipy import sparse

from ..._support.checks import Array

DenseOrSparse: TypeAlias = Array | sparse.sparray

# The dual value of one constraint: a number or an array, a list of those for a cone, or None if a solver gave none.
Dual: TypeAlias = "float | Array | list[Dual] | None"


class WeightVariables(NamedTuple):
    """The two CVXPY variables that stand for the weights in a program's expressions."""

    # On this one, a criterion gives a cheap stand-in for its expression, instead of building its conic form.
    sketch: cp.Variable
    # `DesignProblem.weights`, on which the user's constraints were written.
    declared: cp.Variable

    def includes(self, node: cp.Expression) -> bool:
        """Whether an expression is one of the two. `in` would use ==, which makes a CVXPY constraint."""
        return node is self.sketch or node is self.declared
