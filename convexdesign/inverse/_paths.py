"""A regularised fit as a function of the penalty's strength."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._checks import Array
from ..criteria import Criterion, Misfit, Squares, in_units, local_model, squares_of
from ..problem import DesignProblem, Solution
from ..program import Constraints, checked, program_of


class Path(ABC):
    """`span` is the range of strengths over which the fit changes; `per_decade` how finely it is searched."""

    span: tuple[float, float]
    per_decade: int

    @abstractmethod
    def at(self, strength: float) -> tuple[float, float, float]:
        """The misfit, the penalty, and the degrees of freedom that the weights use."""


class LinearPath(Path):
    """A quadratic penalty on signed weights: one generalised SVD gives the fit at every strength.

    In coordinates where the misfit has singular values c and the penalty s, with c^2 + s^2 = 1, a
    component of the data is kept in the share c^2 / (c^2 + strength s^2).
    """

    per_decade = 20

    def __init__(self, misfit: Squares, penalty: Squares, affine: bool) -> None:
        size = misfit.matrix.shape[1]
        self.origin = np.full(size, 1 / size) if affine else np.zeros(size)
        self.directions = linalg.null_space(np.ones((1, size))) if affine else np.eye(size)
        matrix, rough = misfit.matrix @ self.directions, penalty.matrix @ self.directions
        # Start from where the penalty is least; what remains of it there is a constant.
        if (rest := penalty.data - penalty.matrix @ self.origin).any() and rough.size:
            self.origin = self.origin + self.directions @ linalg.lstsq(rough, rest, cond=1e-13)[0]
        self.least = float(((penalty.matrix @ self.origin - penalty.data) ** 2).sum() + penalty.constant)
        data = misfit.data - misfit.matrix @ self.origin
        # Balancing the two makes the decomposition independent of units.
        self.balance = float(np.linalg.norm(matrix) / (np.linalg.norm(rough) or 1.0)) or 1.0
        both, sizes, axes = linalg.svd(np.vstack([matrix, self.balance * rough]), full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-13 * sizes.max(initial=0))
        left, cosines, turn = linalg.svd(both[: len(matrix), :rank], full_matrices=False)
        keep = cosines > 1e-12  # The rest is rounding, which strength 0 would fit.
        self.cosines, turn = cosines[keep], turn[keep].T
        self.sines = np.linalg.norm(both[len(matrix) :, :rank] @ turn, axis=0) / self.balance
        self.modes = self.directions @ (axes[:rank].T / sizes[:rank]) @ turn
        self.coefficients = left[:, keep].T @ data
        self.outside = float(((data - left[:, keep] @ self.coefficients) ** 2).sum())
        damped = self.sines * self.balance > 1e-7
        self.singular_values = self.cosines[damped] / self.sines[damped]
        self.picard = np.abs(self.coefficients[damped])
        ends = self.singular_values if damped.any() else np.array([self.balance])
        self.span = (max(0.01 * ends.min() ** 2, (1e-12 * self.balance) ** 2), 100 * ends.max() ** 2)

    def _amplitudes(self, strength: float) -> Array:
        return self.cosines * self.coefficients / (self.cosines**2 + strength * self.sines**2)

    def weights(self, strength: float) -> Array:
        return self.origin + self.modes @ self._amplitudes(strength)

    def at(self, strength: float) -> tuple[float, float, float]:
        damped = strength * self.sines**2 / (self.cosines**2 + strength * self.sines**2)
        misfit = float(((damped * self.coefficients) ** 2).sum()) + self.outside
        penalty = float(((self.sines * self._amplitudes(strength)) ** 2).sum()) + self.least
        return misfit, penalty, float(len(damped) - damped.sum())


class SolvedPath(Path):
    """Any penalty, domain and constraints: one `DesignProblem` for each strength, in units of order 1."""

    per_decade = 2

    def __init__(
        self, misfit: Misfit, penalty: Criterion, constraints: Constraints | None, domain: str, solver: Any
    ) -> None:
        matrix, data, _ = form = squares_of(misfit, len(misfit.matrix.T))
        self.size, self.domain, self.solver, self.misfit = matrix.shape[1], domain, solver, misfit
        self.unit, level = 1.0, 1 / self.size
        if domain in ("free", "nonnegative"):
            flat = matrix.sum(axis=1)
            self.unit = float(np.linalg.norm(data) / (np.linalg.norm(matrix, 2) * np.sqrt(self.size))) or 1.0
            level = float(flat @ data / (flat @ flat)) if flat @ data > 0 else self.unit
        self.constraints = None if constraints is None else lambda v: checked(constraints, self.unit * v)
        self.fit = Misfit(matrix * self.unit, data)
        self.penalty = in_units(penalty, self.size, self.unit, level)
        self.solved: dict[float, Solution] = {}
        if penalty.traits.quadratic:
            top = LinearPath(form, squares_of(penalty, self.size), domain in ("affine", "simplex")).span[1]
            self.span = (1e-14 * top, top)
        else:
            # The strength at which a change of the weights by their own size costs the whole misfit.
            typical = level / self.unit * (1 + np.sin(np.linspace(-np.pi, np.pi, self.size)) / 2)
            even = (float(data @ data) or 1.0) / (abs(self.penalty.value(typical)) or 1.0)
            self.span = (1e-9 * even, 10 * even) if 0 < even < np.inf else (1e-9, 10.0)

    def problem(self, strength: float) -> DesignProblem:
        return DesignProblem(self.fit + strength * self.penalty, self.constraints, domain=self.domain)

    def solve(self, strength: float) -> Solution:
        if strength not in self.solved:
            self.solved[strength] = self.problem(strength).solve(self.solver)
        return self.solved[strength]

    def at(self, strength: float) -> tuple[float, float, float]:
        v = self.solve(strength).weights
        return self.fit.value(v), self.penalty.value(v), self._freedom(strength, v)

    def _freedom(self, strength: float, v: Array) -> float:
        """The trace of d fit / d data on the face where the constraints and kinks that are active stay so.

        NaN if the face is curved, or the penalty's curvature is unknown.
        """
        local, problem = local_model(self.penalty, v), self.problem(strength)
        region = program_of(problem).region() if problem.constraints or self.domain != "free" else None
        if local is None or (region is not None and not region.polyhedral):
            return np.nan
        active = [local[1]]
        if region is not None:
            point = region.complete(np.r_[v, np.zeros(len(region.others))]) if len(region.others) else v
            if point is None:
                return np.nan
            rows = sparse.csr_array(region.matrix)
            tight = region.limits - rows @ point <= 1e-6 * np.abs(v).max() * abs(rows).sum(axis=1)
            active = [np.pad(local[1], [(0, 0), (0, len(region.others))]), rows[tight].toarray()]
        held = np.vstack(active)
        face = linalg.null_space(held)[: self.size] if len(held) else np.eye(self.size)
        seen = self.fit.matrix @ face
        if not seen.size:
            return 0.0
        return float((linalg.orth(np.vstack([seen, np.sqrt(strength) * local[0] @ face]))[: len(seen)] ** 2).sum())
