"""The feasible set in conic form, for linear and quadratic problems on subsets of the candidates."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from .._checks import Array
from .._linalg import smallest
from ..errors import SolverError

_POOL = 2000  # Linear problems start on this many candidates, and take in more as their duals ask.


class Priced(NamedTuple):
    bound: float  # No feasible weights cost less.
    point: Array
    duals: Array
    reduced: Array  # The cost of each candidate, with the constraints priced in.


class Region:
    """{x : b - A x in a product of cones}, compiled once by CVXPY. x is the weights, then other variables."""

    def __init__(self, weights: cp.Variable, constraints: Sequence[cp.Constraint]) -> None:
        # Costs 1, 2, ... N show where CVXPY put each weight.
        self.size = size = weights.size
        self._problem = cp.Problem(cp.Minimize(np.arange(1.0, size + 1) @ weights), list(constraints))
        data, self._chain, self._inverse = self._problem.get_problem_data(cp.CLARABEL, ignore_dpp=True, solver_opts={})
        self._order = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
        self.matrix, self.limits = sparse.csc_array(data["A"])[:, self._order], data["b"]
        self.matrix.eliminate_zeros()
        dims = data["dims"]
        self.equalities, self.linear = dims.zero, dims.zero + dims.nonneg
        self.others = np.arange(size, self.matrix.shape[1])
        self._cones = [
            *(clarabel.SecondOrderConeT(n) for n in dims.soc),
            *(clarabel.PSDTriangleConeT(n) for n in dims.psd),
            *(clarabel.ExponentialConeT() for _ in range(dims.exp)),
            *(clarabel.PowerConeT(power) for power in dims.p3d),
            *(clarabel.GenPowerConeT(powers, 1) for powers in getattr(dims, "pnd", [])),
        ]
        rows = np.arange(len(self.limits))
        alone = np.bincount(self.matrix.indices, minlength=len(rows)) == 1
        self._signs = alone & (self.limits == 0) & (self.matrix.sum(axis=1) < 0)
        self._signs &= (rows >= self.equalities) & (rows < self.linear)
        self._pool = np.arange(0, size, max(1, size // _POOL))

    @property
    def polyhedral(self) -> bool:
        return not self._cones

    def minimize(
        self, columns: Array, cost: Array, factor: Any = None, centre: Array | None = None
    ) -> tuple[Array, Array] | None:
        """Minimise cost' d + |factor' d|^2 / 2, where d = (x - centre)[columns] and other weights stay at the centre.

        Returns x and the duals, or None if no such x is feasible.
        """
        variables = np.r_[columns, self.others]
        point = np.zeros(self.matrix.shape[1]) if centre is None else centre.copy()
        limits = self.limits - self.matrix @ point
        matrix = self.matrix[:, variables]
        rows = np.arange(len(self.limits))
        needed = (np.bincount(matrix.indices, minlength=len(rows)) > 0) | (rows >= self.linear)
        needed |= np.where(rows < self.equalities, np.abs(limits), -limits) > 1e-10
        matrix, limits = sparse.csr_array(matrix)[needed], limits[needed]
        extra = 0 if factor is None else factor.shape[1]
        if extra:  # Further variables y = factor' d keep the quadratic term diagonal.
            link = sparse.hstack([sparse.csr_array(factor.T), sparse.csr_array((extra, len(self.others)))])
            matrix = sparse.block_array([[link, -sparse.eye_array(extra)], [matrix, None]])
        zeros = extra + int(needed[: self.equalities].sum())
        signs = int(needed[self.equalities : self.linear].sum())
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
        if self.polyhedral and matrix.nnz < 70_000:  # Clarabel's own choice takes up to twice as long here.
            settings.direct_solve_method = "qdldl"
        result = clarabel.DefaultSolver(
            sparse.csc_matrix(sparse.diags_array(np.r_[np.zeros(len(variables)), np.ones(extra)])),
            np.r_[cost, np.zeros(len(self.others) + extra)],
            sparse.csc_matrix(matrix),
            np.r_[np.zeros(extra), limits],
            [clarabel.ZeroConeT(zeros), clarabel.NonnegativeConeT(signs), *self._cones],
            settings,
        ).solve()
        status = str(result.status)
        if "PrimalInfeasible" in status:
            return None
        if "Infeasible" in status or not result.r_prim < 1e-7 or not np.isfinite(result.z).all():
            raise SolverError(f"A subproblem ended with status {status}. Rescale the constraints, or use 'SCS'.")
        duals = np.zeros(len(rows))
        point[variables] += np.array(result.x)[: len(variables)]
        duals[needed] = result.z[extra:]
        return point, duals

    def complete(self, point: Array) -> Array | None:
        """Values of the other variables that make these weights feasible, if any are found."""
        try:
            found = self.minimize(self.others[:0], np.zeros(0), None, point)
        except SolverError:
            return None
        return None if found is None else found[0]

    def price(self, cost: Array) -> Priced | None:
        """Minimise cost' w on a region within the simplex; None if the region is empty.

        For any z in the dual cone, cost' w >= min_i (cost + A' z)_i - b' z there, however inexact z is.
        """
        while True:
            if (found := self.minimize(self._pool, cost[self._pool])) is None:
                if len(self._pool) == self.size:
                    return None
                self._pool = np.arange(self.size)
                continue
            point, duals = found
            pull = self.matrix.T @ duals
            reduced = cost + pull[: self.size]
            outside = reduced.copy()
            outside[self._pool] = 0
            entering = smallest(outside, max(_POOL, len(self._pool) // 4))
            if not len(entering := entering[outside[entering] < -1e-10]):
                break
            self._pool = np.union1d(self._pool, entering)
        # Other variables have no known range: their dual residual is charged at twice their size.
        bound = reduced.min() - self.limits @ duals - 2 * np.abs(pull[self.others]) @ np.abs(point[self.others])
        unsigned = cost + (self.matrix.T @ np.where(self._signs, 0.0, duals))[: self.size]
        return Priced(float(bound), point, duals, unsigned)

    def assign(self, point: Array, duals: Array | None = None) -> None:
        """Write a point and duals into the CVXPY variables and constraints."""
        x = np.empty(len(point))
        x[self._order] = point
        z = np.zeros(len(self.limits)) if duals is None else duals
        result = SimpleNamespace(x=x, z=z, status="Solved", obj_val=0.0, solve_time=0.0, iterations=0)
        self._problem.unpack_results(result, self._chain, self._inverse)
