"""A design problem and its solution."""

from ._problem import DesignProblem
from ._solution import Solution, as_weights, support_of

__all__ = ["DesignProblem", "Solution"]
