"""The primal-dual predictor-corrector method of Mehrotra (1992), from an infeasible start.

The model is read as: minimise f(x) subject to G x + s = h, with the slack s in a cone. Its constraints come in blocks,
which `_cones.py` describes. With the multipliers z, the method takes Newton steps towards

    grad f(x) + G' z = 0      (the dual residual)
    G x + s - h      = 0      (the primal residual)
    s z              = mu     (the central path),

and lowers mu to zero on the way. The duality gap is <s, z>. A step factorises one matrix, and solves with it twice. The
predictor aims at mu = 0. How far it gets decides the mu at which the corrector aims.
"""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ._cones import Bounds, ConeBlock, Equalities, Inequalities, SecondOrderCones, SemidefiniteCone
from ._model import USABLE_ERROR, Answer, Cones, Model
from ._system import NewtonSystem, StructuredMatrix

# The method usually takes about fifteen steps, so a run that takes this many has failed.
_MAX_STEPS = 80

# A step makes progress if it brings the error below this share of the least so far.
_PROGRESS_SHARE = 0.9

# After this many steps without progress, rounding has the upper hand. A run with no usable answer yet gets longer.
_MAX_IDLE_STEPS = 6
_MAX_IDLE_STEPS_WITHOUT_ANSWER = 4 * _MAX_IDLE_STEPS

# The first gap is the usual size of the objective's change, but at least this, in case the slope is zero.
_LEAST_FIRST_GAP = 0.1

# The multiplier of a bound may be changed by up to this factor outside a step.
_MAX_MULTIPLIER_CHANGE = 3

# Multipliers count as a ray once they exclude all points up to _RAY_REACH times the present one. Their G' z counts as
# at least _LEAST_RAY_SLOPE, so that multipliers that are merely tiny do not pass.
_RAY_REACH = 1e4
_LEAST_RAY_SLOPE = 1e-3

# This much curvature, for variables of size 1, keeps the matrix definite along variables that nothing holds.
_REGULARISATION = 1e-13

# The gap must not outrun the residuals, or the steps jam at the boundary. So the corrector aims no lower than
# _LEAST_GAP_PER_ERROR times the error, or _SLOWEST_GAP_FALL times the present gap if that is less.
_LEAST_GAP_PER_ERROR = 1e-4
_SLOWEST_GAP_FALL = 0.5

# The equations grow ill-conditioned near the optimum. Below each of these errors, they get one more refinement.
_REFINEMENT_ERRORS = (1e-3, 1e-7)

# A step goes this share of the way to the boundary. Where the cones or a separable part are curved, it goes less far:
# the second share, plus the third times the length of the predictor's step.
_TO_FLAT_BOUNDARY = 0.995
_TO_CURVED_BOUNDARY = 0.9
_TO_CURVED_BOUNDARY_BONUS = 0.09

# These stand in for a gap and an inverse step limit of zero, by which nothing can be divided.
_LEAST_GAP = 1e-100
_LEAST_INVERSE_STEP = 1e-9


def solve_by_interior_point(model: Model, accuracy: float, deadline: Deadline) -> Answer | None:
    """The answer to within `accuracy` in value, for a model of order 1. None if the method fails."""
    iterate = _Iterate(model)
    least_error = np.inf
    best_answer = None
    idle_steps = 0
    # A run that breaks down shows as an error that is not finite.
    with np.errstate(all="ignore"):
        for _ in range(_MAX_STEPS):
            error = iterate.measure()
            if not np.isfinite(error):
                break
            if iterate.has_ray():
                return iterate.answer()._replace(feasible=False)

            if error < _PROGRESS_SHARE * least_error:
                idle_steps = 0
            else:
                idle_steps += 1
            if error < least_error:
                least_error = error
                best_answer = iterate.answer()
            if error <= accuracy or _has_stalled(idle_steps, least_error) or deadline.passed():
                break

            try:
                iterate.advance(error)
            except np.linalg.LinAlgError:
                break
    if least_error <= max(accuracy, USABLE_ERROR):
        return best_answer
    return None


def _has_stalled(idle_steps: int, least_error: float) -> bool:
    if least_error < USABLE_ERROR:
        return idle_steps >= _MAX_IDLE_STEPS
    return idle_steps >= _MAX_IDLE_STEPS_WITHOUT_ANSWER


class _Direction(NamedTuple):
    """A Newton step: that of x, and for each block those of its slack and its multiplier."""

    x: Array
    slacks: list[Array]
    duals: list[Array]


class _Iterate:
    """The present x, with the blocks that hold s and z. `measure` comes before each `has_ray` and `advance`."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.usual_curvature = model.curvature.usual_size()
        self.usual_sizes = _usual_sizes(model)

        self.dense_equalities = Equalities(model.rows[model.equal], model.limits[model.equal])
        self.dense_inequalities = Inequalities(model.rows[~model.equal], model.limits[~model.equal])
        self.dense_rows = np.vstack([self.dense_equalities.matrix, self.dense_inequalities.matrix])
        self.bounds = Bounds(model.lower, model.upper)
        self.sparse_blocks = _sparse_blocks(model.cones)
        self.matrix_blocks = [SemidefiniteCone(inequality, len(model.origin)) for inequality in model.matrices]
        all_blocks = [self.dense_equalities, self.dense_inequalities, self.bounds]
        all_blocks += [*self.sparse_blocks, *self.matrix_blocks]
        self.blocks = [block for block in all_blocks if len(block.limits)]
        self.degree = max(sum(block.degree for block in self.blocks), 1)

        has_second_order = any(isinstance(block, SecondOrderCones) for block in self.sparse_blocks)
        self.is_curved = has_second_order or bool(model.matrices) or model.separable is not None

        # Start well inside the bounds, with every product of slack and multiplier alike.
        margin = np.minimum(self.usual_sizes / 2, (model.upper - model.lower) / 4)
        self.x = np.clip(model.origin, model.lower + margin, model.upper - margin)
        gradient, _ = self._derivatives()
        first_gap = max(float(np.abs(gradient) @ self.usual_sizes), _LEAST_FIRST_GAP)
        for block in all_blocks:
            block.start(self.x, self.usual_sizes, first_gap / self.degree)

    def _derivatives(self) -> tuple[Array, Array]:
        """The objective's gradient, and the diagonal of its separable part's Hessian."""
        model = self.model
        gradient = model.quadratic_gradient(self.x)
        separable_curvature = np.zeros(len(self.x))
        if model.separable is not None:
            count = len(model.curvature.diagonal)
            first, second = model.separable(self.x[:count])
            gradient[:count] += first
            separable_curvature[:count] = second
        return gradient, separable_curvature

    def measure(self) -> float:
        """Compute the gap and the residuals, and return the error: the largest of them, as a change of the value."""
        gradient, self.separable_curvature = self._derivatives()
        if self.model.separable is not None:
            self._adjust_bound_multipliers(gradient)
        self.sizes = np.maximum(np.abs(self.x), self.usual_sizes)

        self.constraint_gradient = self._plus_adjoints(np.zeros(len(gradient)))
        self.dual_residual = gradient + self.constraint_gradient
        dual_error = float(np.abs(self.dual_residual) @ self.sizes)

        self.primal_residuals = []
        breaches = []
        for block in self.blocks:
            residual = block.apply(self.x) + block.slack - block.limits
            self.primal_residuals.append(residual)
            breaches.append(np.abs(residual).max() / (1 + np.abs(block.slack).max()))

        self.gap = sum(float(np.vdot(block.slack, block.dual)) for block in self.blocks)
        return max(self.gap, dual_error, max(breaches, default=0))

    def _plus_adjoints(self, vector: Array) -> Array:
        """vector + G' z."""
        for block in self.blocks:
            vector = vector + block.adjoint(block.dual)
        return vector

    def _adjust_bound_multipliers(self, gradient: Array) -> None:
        """Let the multiplier of each variable's nearer bound cancel its dual residual, if that is a modest change.

        A logarithm's slope changes faster near zero than a step foresees, so steps alone leave that residual large.
        """
        bounds = self.bounds
        wanted = bounds.dual - bounds.apply(self._plus_adjoints(gradient))
        widths = (self.model.upper - self.model.lower)[bounds.variables]
        is_nearer = bounds.slack < widths / 2
        is_modest = (wanted > bounds.dual / _MAX_MULTIPLIER_CHANGE) & (wanted < bounds.dual * _MAX_MULTIPLIER_CHANGE)
        bounds.dual = np.where(is_nearer & is_modest, wanted, bounds.dual)

    def has_ray(self) -> bool:
        """Whether the multipliers show that the model is infeasible.

        Every feasible x has (G' z)' x <= h' z. If h' z is negative and G' z is nearly zero, only a huge x can.
        """
        contradiction = -sum(float(np.vdot(block.limits, block.dual)) for block in self.blocks)
        slope = np.abs(self.constraint_gradient) @ self.sizes
        return contradiction > _RAY_REACH * max(slope, _LEAST_RAY_SLOPE)

    def advance(self, error: float) -> None:
        """Take one step of the method."""
        system = self._newton_system()

        predictor = self._direction(system, [block.affine_target() for block in self.blocks], refinements=0)
        predictor_length = 1 / max(self._inverse_step_limit(predictor), 1)
        mu = self._next_mu(predictor, predictor_length, error)

        targets = []
        for block, slack_step, dual_step in zip(self.blocks, predictor.slacks, predictor.duals, strict=True):
            targets.append(block.target(mu, predictor_length * slack_step, dual_step))
        refinements = len([threshold for threshold in _REFINEMENT_ERRORS if error < threshold])
        corrector = self._direction(system, targets, refinements)

        to_boundary = _TO_FLAT_BOUNDARY
        if self.is_curved:
            to_boundary = _TO_CURVED_BOUNDARY + _TO_CURVED_BOUNDARY_BONUS * predictor_length
        length = min(1.0, to_boundary / max(self._inverse_step_limit(corrector), _LEAST_INVERSE_STEP))
        self.x = self.x + length * corrector.x
        for block, slack_step, dual_step in zip(self.blocks, corrector.slacks, corrector.duals, strict=True):
            block.slack = block.slack + length * slack_step
            block.dual = block.dual + length * dual_step

    def _newton_system(self) -> NewtonSystem:
        """The factorised equations of a step. Their matrix is the Hessian plus G' W G; dense rows stay apart."""
        size = len(self.x)
        matrix = StructuredMatrix(self.model.curvature, size)
        matrix.diagonal += self.separable_curvature + _REGULARISATION / self.sizes**2 / size
        for block in self.blocks:
            block.add_scaling_to(matrix)
        equality_weights = np.full(len(self.dense_equalities.limits), np.inf)
        inequality_weights = self.dense_inequalities.dual / self.dense_inequalities.slack
        row_weights = np.r_[equality_weights, inequality_weights]
        return NewtonSystem(matrix, self.dense_rows, row_weights, self.usual_curvature)

    def _direction(self, system: NewtonSystem, targets: list[Array], refinements: int) -> _Direction:
        """The Newton step for these targets, one for each block.

        In a block with the primal residual r, ds = -r - G dx and dz = target - W ds. Both are eliminated, except that
        the dz of the dense rows stay unknowns of the system.
        """
        right = -self.dual_residual
        rows_right = [np.zeros(0)]
        for block, residual, target in zip(self.blocks, self.primal_residuals, targets, strict=True):
            if block is self.dense_equalities:
                rows_right.append(-residual)
            elif block is self.dense_inequalities:
                rows_right.append(-residual - target * block.slack / block.dual)
            else:
                right = right - block.adjoint(target + block.scaled(residual))
        x_step, row_steps = system.solve(right, np.concatenate(rows_right), refinements)

        equality_count = len(self.dense_equalities.limits)
        direction = _Direction(x_step, [], [])
        for block, residual, target in zip(self.blocks, self.primal_residuals, targets, strict=True):
            slack_step = -residual - block.apply(x_step)
            if block is self.dense_equalities:
                dual_step = row_steps[:equality_count]
            elif block is self.dense_inequalities:
                dual_step = row_steps[equality_count:]
            else:
                dual_step = target - block.scaled(slack_step)
            if block.degree == 0:  # What is left of an equality's residual moves its multiplier, but is no slack.
                slack_step = np.zeros(len(slack_step))
            direction.slacks.append(slack_step)
            direction.duals.append(dual_step)
        return direction

    def _inverse_step_limit(self, direction: _Direction) -> float:
        """One over the longest step that keeps every slack and multiplier in its cone."""
        limits = []
        for block, slack_step, dual_step in zip(self.blocks, direction.slacks, direction.duals, strict=True):
            of_slack = block.inverse_step_limit(block.slack, slack_step)
            of_dual = block.inverse_step_limit(block.dual, dual_step)
            limits.append(max(of_slack, of_dual))
        return max(limits, default=0.0)

    def _next_mu(self, predictor: _Direction, length: float, error: float) -> float:
        """Mehrotra's rule: if the predictor would shrink the gap by some factor, aim at the cube of that factor."""
        predicted_gap = 0.0
        for block, slack_step, dual_step in zip(self.blocks, predictor.slacks, predictor.duals, strict=True):
            predicted_gap += np.vdot(block.slack + length * slack_step, block.dual + length * dual_step)
        wanted_gap = max(predicted_gap, 0) ** 3 / max(self.gap, _LEAST_GAP) ** 2
        least_gap = min(_LEAST_GAP_PER_ERROR * error, _SLOWEST_GAP_FALL * self.gap)
        return float(max(wanted_gap, least_gap) / self.degree)

    def answer(self) -> Answer:
        """The present point, with its multipliers in the model's order."""
        model = self.model
        of_rows = np.empty(len(model.limits))
        of_rows[model.equal] = self.dense_equalities.dual
        of_rows[~model.equal] = self.dense_inequalities.dual
        of_cones = np.concatenate([np.zeros(0), *(block.dual for block in self.sparse_blocks)])
        return Answer(self.x, of_rows, of_cones, [block.dual for block in self.matrix_blocks])


def _usual_sizes(model: Model) -> Array:
    """For each variable, the mean size at the origin of its kind: the leading variables, or the further ones."""
    count = len(model.curvature.diagonal)
    equal_weight = 1 / max(count, 1)
    sizes = np.empty(len(model.origin))
    for kind in (slice(count), slice(count, None)):
        values = model.origin[kind]
        mean_size = np.abs(values).sum() / max(len(values), 1)
        sizes[kind] = mean_size or equal_weight
    return sizes


def _sparse_blocks(cones: Cones | None) -> list[ConeBlock]:
    """One block for each kind of cone that has any rows."""
    if cones is None:
        return []
    blocks: list[ConeBlock] = []
    linear_end = cones.zeros + cones.signs
    if cones.zeros:
        rows = slice(cones.zeros)
        blocks.append(Equalities(cones.matrix[rows], cones.limits[rows]))
    if cones.signs:
        rows = slice(cones.zeros, linear_end)
        blocks.append(Inequalities(cones.matrix[rows], cones.limits[rows]))
    if len(cones.limits) > linear_end:
        rows = slice(linear_end, None)
        blocks.append(SecondOrderCones(cones.matrix[rows], cones.limits[rows], cones.second_order))
    return blocks
