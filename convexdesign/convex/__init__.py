"""Convex problems over weights: `DesignProblem` compiles a declaration, calls a solver and certifies the answer."""

from ._problem import DesignProblem
from ._solution import Solution, as_weights, support_of
from .compiling import DOMAINS, Constraints, Program, as_limit, completed, declared, settle, variant
from .solvers import Attempt, Conic, Direct, Gradient, Newton, Settings, Solver, VertexExchange, check
from .subproblems import Curvature, Factorized, Model, SignedFit, solve_model

__all__: list[str] = []
