"""Random convex problems, each written twice: as a user would declare it in awkward units, and plainly in CVXPY.

A seed names a problem, and some tests pin seeds. So the order of the random draws must not change.
"""

from .draw import Draw
from .problems import draw_problem, plain_optimum

__all__ = ["Draw", "draw_problem", "plain_optimum"]
