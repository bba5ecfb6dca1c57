"""Lower bounds on the optimum, from a solver's `raw` result, whose type is that solver's own."""

from typing import Any

import cvxpy as cp
import numpy as np

from ...._support.cvxpy_internals import Compilation
from ...compiling import has_unbalanced_column

# A weight that is zero here need not be so at the optimum. Its residual is charged at this many times the size of the
# whole solution.
_WEIGHT_REACH = 100

# A dual solution whose charge is larger than this, on a problem of order 1, proves nothing.
_MAX_CHARGE = 1e-4

# SCIP writes infinity as 1e20, so a bound of this size or more is none.
_NO_BOUND = 1e19


def integer_bound(solver: str, problem: cp.Problem, raw: Any) -> float | None:
    """A mixed-integer solver's own bound on the objective, which holds to its tolerances. None if it gives none."""
    if solver == "SCIP":
        reached = raw["model"].getPrimalbound()
        bound = raw["model"].getDualbound()
    elif solver == "HIGHS":
        reached = raw["info"].objective_function_value
        bound = raw["info"].mip_dual_bound
    else:
        return None
    if not abs(bound) < _NO_BOUND:
        return None
    # The solver does not see the objective's constant, so only its gap is taken over.
    return float(problem.solution.opt_val - (reached - bound))


def duality_gap(solver: str, raw: Any, compilation: Compilation, weights: cp.Variable) -> float | None:
    """How far the solver's value may be above the optimum, recomputed from its vectors. None if they prove nothing.

    The solver minimises c' x + x' P x / 2 with b - A x in a cone. Clarabel and SCS keep their multipliers z inside the
    dual cone. So with the gradient g = c + P x and the residual r = g + A' z, weak duality says that

        value - optimum <= g' x + b' z - r' x*.

    The optimal point x* is unknown, and the last term is charged as if it had about the size of x.
    """
    if solver == "CLARABEL":
        x = np.array(raw.x)
        z = np.array(raw.z)
    elif solver == "SCS":
        x = raw["x"]
        z = raw["y"]
    else:
        return None

    data = compilation.data
    gradient = data["c"]
    if data.get("P") is not None:
        gradient = gradient + data["P"] @ x
    residual = np.abs(gradient + data["A"].T @ z)

    # A further variable whose slope nothing balances may have its optimum far from x.
    weight_columns = compilation.columns_of(weights)
    further_columns = np.delete(np.arange(len(x)), weight_columns)
    linear_rows = data["dims"].zero + data["dims"].nonneg
    if has_unbalanced_column(data["A"][:, further_columns], linear_rows, z, residual[further_columns]):
        return None

    total_weight = max(np.abs(x[weight_columns]).sum(), 1.0)
    charge = 2 * residual @ np.abs(x) + _WEIGHT_REACH * residual[weight_columns].max() * total_weight
    if not charge <= _MAX_CHARGE:
        return None
    return float(gradient @ x + data["b"] @ z + charge)
