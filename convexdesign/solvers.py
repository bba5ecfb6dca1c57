"""Back ends for `DesignProblem.solve`, and the interface for writing one."""

from .convex import Attempt, Conic, Direct, Gradient, Newton, Settings, Solver, VertexExchange, check

__all__ = ["Attempt", "Conic", "Direct", "Gradient", "Newton", "Settings", "Solver", "VertexExchange", "check"]
