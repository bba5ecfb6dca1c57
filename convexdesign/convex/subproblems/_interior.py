"""The predictor-corrector method of Mehrotra (1992), from an infeasible start."""

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ._cones import Block, Bounds, Equalities, Rows, SecondOrder, Semidefinite
from ._model import Answer, Model
from ._system import Matrix, System

_MOST_STEPS = 80
_PATIENCE = 6  # Steps without a tenth less error, after which rounding has the upper hand.
_USABLE = 1e-7  # The error at which a stalled run still gives an answer.
_ABSORBED = 3  # The factor by which a multiplier may be changed outside a step.
_RAY = 1e4  # Multipliers prove infeasibility once they exclude all points up to this many times the present one.


def interior_point(model: Model, accuracy: float, deadline: Deadline) -> Answer | None:
    """The answer to within `accuracy` in value, for a model of order 1. None if the method fails."""
    run, idle = _Run(model), 0
    best: tuple[float, Answer | None] = (np.inf, None)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if not np.isfinite(error := run.error()):
                break
            if run.has_ray():
                return run.answer()._replace(feasible=False)
            idle = 0 if error < 0.9 * best[0] else idle + 1
            best = (error, run.answer()) if error < best[0] else best
            if error <= accuracy or idle >= (_PATIENCE if best[0] < _USABLE else 4 * _PATIENCE) or deadline.passed():
                break
            try:
                run.advance(error)
            except np.linalg.LinAlgError:
                break
    return best[1] if best[0] <= max(accuracy, _USABLE) else None


class _Run:
    def __init__(self, model: Model) -> None:
        self.model, size, count = model, len(model.origin), len(model.curvature.diagonal)
        self.equal = Equalities(model.rows[model.equal], model.limits[model.equal])
        self.unequal = Rows(model.rows[~model.equal], model.limits[~model.equal])
        self.rows, self.bounds = np.vstack([self.equal.matrix, self.unequal.matrix]), Bounds(model.lower, model.upper)
        self.conic: list[Block] = []
        if (cones := model.cones) is not None:
            parts = [slice(cones.zeros), slice(cones.zeros, end := cones.zeros + cones.signs), slice(end, None)]
            for kind, part, more in zip(
                (Equalities, Rows, SecondOrder), parts, [(), (), [cones.second_order]], strict=True
            ):
                self.conic += [kind(cones.matrix[part], cones.limits[part], *more)] if len(cones.limits[part]) else []
        self.matrices = [Semidefinite(inequality, size) for inequality in model.matrices]
        everything = (self.equal, self.unequal, self.bounds, *self.conic, *self.matrices)
        self.blocks = [block for block in everything if len(block.limits)]

        # Start well inside the bounds, with every product of slack and multiplier alike.
        self.usual = np.empty(size)
        for part in (slice(count), slice(count, None)):
            self.usual[part] = np.abs(model.origin[part]).sum() / max(len(self.usual[part]), 1) or 1 / max(count, 1)
        margin = np.minimum(self.usual / 2, (model.upper - model.lower) / 4)
        self.x = np.clip(model.origin, model.lower + margin, model.upper - margin)
        self.degree = max(sum(block.degree for block in self.blocks if not isinstance(block, Equalities)), 1)
        mu = max(float(np.abs(self._derivatives()[0]) @ self.usual), 0.1) / self.degree
        for block in everything:
            sizes = abs(block.matrix) @ self.usual / 2 + 1e-9 if isinstance(block, Rows) else self.usual
            block.begin(block.limits - block.apply(self.x), sizes, mu)
        self.level = 1 + float(np.median(model.curvature.own())) if count else 1.0

    def _derivatives(self) -> tuple[Array, Array]:
        model, count = self.model, len(self.model.curvature.diagonal)
        slope, bend = model.slope + model.curvature.times(self.x - model.origin), np.zeros(len(self.x))
        if model.separable is not None:
            first, bend[:count] = model.separable(self.x[:count])
            slope[:count] += first
        return slope, bend

    def error(self) -> float:
        """The largest of the gap and the residuals, each as a change of the value."""
        slope, self.bend = self._derivatives()
        if self.model.separable is not None:
            self._absorb(slope)
        self.pull = sum((block.adjoint(block.z) for block in self.blocks), np.zeros(len(slope)))
        self.dual, self.gap = slope + self.pull, sum(float(np.vdot(block.s, block.z)) for block in self.blocks)
        self.primal = [block.apply(self.x) + block.s - block.limits for block in self.blocks]
        self.sizes = np.maximum(np.abs(self.x), self.usual)
        breach = max(
            (np.abs(r).max() / (1 + np.abs(b.s).max()) for r, b in zip(self.primal, self.blocks, strict=True)),
            default=0,
        )
        return max(self.gap, float(np.abs(self.dual) @ self.sizes), breach)

    def _absorb(self, slope: Array) -> None:
        """A logarithm's slope changes faster near zero than a step foresees. The bounds' multipliers take that up."""
        bounds, residual = self.bounds, sum((block.adjoint(block.z) for block in self.blocks), slope)
        wanted = bounds.z - bounds.apply(residual)
        nearest = bounds.s < (self.model.upper - self.model.lower)[bounds.where] / 2
        bounds.z = np.where(
            nearest & (wanted > bounds.z / _ABSORBED) & (wanted < bounds.z * _ABSORBED), wanted, bounds.z
        )

    def has_ray(self) -> bool:
        excess = -sum(float(np.vdot(block.limits, block.z)) for block in self.blocks)
        return excess > _RAY * max(np.abs(self.pull) @ self.sizes, 1e-3)

    def advance(self, error: float) -> None:
        matrix = Matrix(self.model.curvature, len(self.x))
        matrix.diagonal += self.bend + 1e-13 / self.sizes**2 / len(self.x)  # For variables that nothing holds.
        for block in self.blocks:
            block.add_to(matrix)
        weights = np.r_[np.full(len(self.equal.s), np.inf), self.unequal.z / self.unequal.s]
        system = System(matrix, self.rows, weights, self.level)
        dx, steps = self._direction(system, [-block.z * bool(block.degree) for block in self.blocks], 0)
        length = 1 / max(self._crowding(steps), 1)
        reached = sum(
            np.vdot(b.s + length * ds, b.z + length * dz) for b, (ds, dz) in zip(self.blocks, steps, strict=True)
        )
        # The gap must not outrun the residuals, or the steps jam at the boundary.
        mu = max(max(reached, 0) ** 3 / max(self.gap, 1e-100) ** 2, min(1e-4 * error, 0.5 * self.gap)) / self.degree
        targets = [b.target(float(mu), length * ds, dz) for b, (ds, dz) in zip(self.blocks, steps, strict=True)]
        dx, steps = self._direction(system, targets, int(error < 1e-3) + int(error < 1e-7))
        curved = self.matrices or self.model.separable or any(isinstance(b, SecondOrder) for b in self.conic)
        length = min(1.0, (0.9 + 0.09 * length if curved else 0.995) / max(self._crowding(steps), 1e-9))
        self.x = self.x + length * dx
        for block, (ds, dz) in zip(self.blocks, steps, strict=True):
            block.s, block.z = block.s + length * ds, block.z + length * dz

    def _direction(
        self, system: System, targets: list[Array], refinements: int
    ) -> tuple[Array, list[tuple[Array, Array]]]:
        right, wanted = -self.dual, [np.zeros(0)]
        for block, residual, target in zip(self.blocks, self.primal, targets, strict=True):
            if block is self.equal or block is self.unequal:
                wanted.append(-residual - (0 if block is self.equal else target * block.s / block.z))
            else:
                right = right - block.adjoint(target + block.weigh(residual))
        dx, dy = system.solve(right, np.concatenate(wanted), refinements)
        steps = []
        for block, residual, target in zip(self.blocks, self.primal, targets, strict=True):
            ds = -residual - block.apply(dx)
            if block is self.equal or block is self.unequal:
                dz, dy = dy[: len(ds)], dy[len(ds) :]
            else:
                dz = target - block.weigh(ds)
            steps.append((ds * bool(block.degree), dz))
        return dx, steps

    def _crowding(self, steps: list[tuple[Array, Array]]) -> float:
        pairs = zip(self.blocks, steps, strict=True)
        return max((max(b.crowding(b.s, ds), b.crowding(b.z, dz)) for b, (ds, dz) in pairs), default=0.0)

    def answer(self) -> Answer:
        model, rows = self.model, np.empty(len(self.model.limits))
        rows[model.equal], rows[~model.equal] = self.equal.z, self.unequal.z
        cones = np.concatenate([np.zeros(0), *(block.z for block in self.conic)])
        return Answer(self.x, rows, cones, [block.z for block in self.matrices])
