"""A design problem and its solution."""

from .convex import DesignProblem, Solution

__all__ = ["DesignProblem", "Solution"]
