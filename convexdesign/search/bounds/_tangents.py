"""A lower bound for the designs in one branch, from tangents of a convex function f that lies below their values.

The relaxed problem is to minimise f(x) over the `RelaxedCounts`: x in a box, with A x <= b. Take any point z with the
gradient g, and any multipliers y that are not negative on the inequalities. By convexity, every feasible x has

    f(x) >= f(z) + y' (A z - b) + p' (x - z),    with the prices p = g + A' y.

The least of the right side over the box takes one sort, and is a bound. Without rows, it is the bound of the
Frank-Wolfe method. It holds whatever z and y are, so no bound rests on convergence, and a step that fails costs only
tightness. It is tight at the optimum, towards which sequential quadratic programming moves z and y.

Here z is `counts`, y is `multipliers`, A z - b is `excess`, and f is the `minorant`.
"""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import as_dense, smallest
from ..._support.runtime import Deadline
from ...convex import Curvature, Model, solve_model
from .._criterion import Minorant
from ._counts import ROW_TOLERANCE, RelaxedCounts

# Where f has no gradient, as at a singular design, this share of the total is added over all the candidates.
_REGULARISATION = 1e-6

# A start without a gradient is first moved by this share of the way to even counts.
_START_BLEND = 0.1

# With more variables in a step, the Hessian is too slow to factorise, and a diagonal metric stands in for it.
_LARGEST_HESSIAN = 700

# This share of the Hessian's largest entry is added to its diagonal, so that the model has one minimiser.
_HESSIAN_RIDGE = 1e-9

# The metric is the entropy's Hessian, 1 / x. This share of the mean count is added to x, so that zeros can move.
_METRIC_OFFSET = 0.2

# The first factor on the metric, as a share of the mean size of the gradient.
_FIRST_METRIC_SHARE = 0.3

# The factor changes by no more than this ratio in a step, since one secant is a rough guide.
_METRIC_CHANGE = 5

# A row with less slack than this may bind after the step, so it is in the model.
_NEARLY_ACTIVE = 0.1

# The most rows in one model. Leaving a row out only weakens the bound.
_MOST_ACTIVE_ROWS = 150

# The accuracy to which a model, scaled to be of order 1, is solved.
_MODEL_ACCURACY = 1e-9

# The lengths that the backtracking line search tries.
_STEP_LENGTHS = 0.3 ** np.arange(8)

# Keeps a scale or a curvature positive where the function is flat.
_LEAST_POSITIVE = 1e-300


class TangentBound(NamedTuple):
    """No feasible counts x have a value below `value` + `prices` @ (x - `cheapest`), nor therefore below `value`."""

    value: float
    prices: Array
    cheapest: Array


class Persistence(NamedTuple):
    """When the work on a bound that has not reached the cutoff ends."""

    # Once all that it could still gain is no more than this share of its distance from the cutoff.
    gain_share: float
    # Or after so many tangents.
    rounds: int


class _Tangent(NamedTuple):
    """The value and gradient of f at a point, which is the current counts unless it is `regularised`."""

    point: Array
    value: float
    gradient: Array
    regularised: bool


def tightened_bound(
    minorant: Minorant,
    relaxed: RelaxedCounts,
    start: Array,
    *,
    cutoff: float,
    persistence: Persistence,
    deadline: Deadline,
) -> tuple[TangentBound, Array]:
    """The best bound and the last counts, from as few steps as it takes to see whether the bound reaches the cutoff.

    The bound is -inf if no tangent was found, and inf if no counts keep the rows.
    """
    iterate = _Iterate(minorant, relaxed, start, deadline)
    best = TangentBound(-np.inf, np.zeros(len(start)), iterate.counts)
    for round_number in range(1, persistence.rounds + 1):
        tangent = iterate.tangent(is_start=round_number == 1)
        if tangent is None:
            break
        bound, excess = _bound_from(tangent, iterate.multipliers, relaxed)
        if bound.value > best.value:
            best = bound

        # At feasible counts, f is above the relaxed optimum, and so above every bound that is still to come.
        broken = _broken_rows(relaxed, excess, tangent.regularised)
        feasible = not broken.any()
        settled = feasible and tangent.value - best.value <= persistence.gain_share * (cutoff - best.value)
        if best.value >= cutoff or settled or round_number == persistence.rounds or deadline.passed():
            break

        columns = iterate.working_columns(bound.prices, feasible)
        step = iterate.solve_step(tangent, columns, iterate.active_rows(excess, broken))
        if step is None:
            break
        iterate.multipliers = step.multipliers
        if step.target is None:
            # The model saw only some columns, so its claim that the rows conflict is checked on the whole box.
            if relaxed.is_refuted_by(step.multipliers):
                best = bound._replace(value=np.inf)
            break
        iterate.move_towards(step.target, tangent, feasible)
    return best, iterate.counts


def _bound_from(tangent: _Tangent, multipliers: Array, relaxed: RelaxedCounts) -> tuple[TangentBound, Array]:
    """The bound of the module's formula, and the (m,) excess of each row at the tangent's point."""
    if len(multipliers) > 0:
        excess = relaxed.rows @ tangent.point - relaxed.limits
        prices = tangent.gradient + multipliers @ relaxed.rows
    else:
        excess = np.zeros(0)
        prices = tangent.gradient
    cheapest = relaxed.cheapest(prices)
    value = tangent.value + multipliers @ excess + prices @ (cheapest - tangent.point)
    return TangentBound(value, prices, cheapest), excess


def _broken_rows(relaxed: RelaxedCounts, excess: Array, regularised: bool) -> Array:
    """The (m,) mask of the rows that a point with this excess does not keep."""
    tolerance = ROW_TOLERANCE
    if regularised:
        # The regularisation alone moves a row by about its own mass.
        tolerance += 10 * _REGULARISATION * relaxed.total
    violation = np.where(relaxed.equal, np.abs(excess), excess)
    return violation > tolerance


class _Step(NamedTuple):
    """The (k,) minimiser of a quadratic model, and (m,) multipliers. Without a minimiser, they show the conflict."""

    target: Array | None
    multipliers: Array


class _Iterate:
    """The current counts and multipliers of the sequential quadratic programming, and the parts of its step."""

    def __init__(self, minorant: Minorant, relaxed: RelaxedCounts, start: Array, deadline: Deadline) -> None:
        self.minorant = minorant
        self.relaxed = relaxed
        self.deadline = deadline
        self.counts = relaxed.fitted(start)
        self.multipliers = np.zeros(len(relaxed.limits))
        self.regulariser = relaxed.room * (_REGULARISATION * relaxed.total / relaxed.room.sum())
        # The factor on the diagonal metric, and the counts and gradient at which it was last set.
        self.metric_factor = 0.0
        self.secant_origin: tuple[Array, Array] | None = None

    def tangent(self, *, is_start: bool) -> _Tangent | None:
        """The tangent at the counts or, failing that, just beside them; None if there is none there either."""
        tangent = self._tangent_at(self.counts, regularised=False)
        if tangent is not None:
            return tangent
        if is_start:
            # The regulariser is the even counts times `_REGULARISATION`.
            self.counts = (1 - _START_BLEND) * self.counts + self.regulariser * (_START_BLEND / _REGULARISATION)
        return self._tangent_at(self.counts + self.regulariser, regularised=True)

    def _tangent_at(self, point: Array, *, regularised: bool) -> _Tangent | None:
        gradient = self.minorant.gradient(point)
        if gradient is None:
            return None
        value = self.minorant.value(point)
        if not np.isfinite(value):
            return None
        return _Tangent(point, value, gradient, regularised)

    def working_columns(self, prices: Array, feasible: bool) -> Array:
        """The candidates whose counts may change in the step: those in use, and the cheapest of the others."""
        working = self.counts > 0
        used_count = int(working.sum())
        entering_count = used_count // 2 + 4
        # Mending a broken row may take any candidate.
        if not feasible or used_count + entering_count >= len(working):
            return np.arange(len(working))
        entering = smallest(np.where(working, np.inf, prices), entering_count)
        working[entering] = True
        return np.flatnonzero(working)

    def active_rows(self, excess: Array, broken: Array) -> Array:
        """The rows that enter the model: first those with a multiplier, then the others by their excess."""
        has_multiplier = self.multipliers != 0
        active = np.flatnonzero(broken | self.relaxed.equal | has_multiplier | (excess > -_NEARLY_ACTIVE))
        if len(active) == 0:
            return active
        ranks = np.where(has_multiplier[active], -np.inf, -excess[active])
        return active[np.argsort(ranks)[:_MOST_ACTIVE_ROWS]]

    def _curvature(self, tangent: _Tangent, columns: Array) -> Curvature:
        """The Hessian of f on these columns, or a diagonal metric if that is unknown or too large."""
        hessian = None
        if len(columns) <= _LARGEST_HESSIAN and hasattr(self.minorant, "hessian"):
            hessian = self.minorant.hessian(tangent.point, columns)
        if hessian is None:
            return Curvature(self._diagonal_metric(tangent.gradient, columns))
        ridge = _HESSIAN_RIDGE * hessian.diagonal().max() + _LEAST_POSITIVE
        return Curvature(np.full(len(columns), ridge), block=hessian)

    def _diagonal_metric(self, gradient: Array, columns: Array) -> Array:
        """The entropy's Hessian on these columns, times the factor that fits the curvature along the last step."""
        counts = self.counts
        total = self.relaxed.total
        offset_counts = counts + _METRIC_OFFSET * total / len(counts)
        factor = self.metric_factor

        if self.secant_origin is None:
            factor = _FIRST_METRIC_SHARE * float(np.abs(gradient) @ counts) / total + _LEAST_POSITIVE
        else:
            last_counts, last_gradient = self.secant_origin
            step = counts - last_counts
            squared_length = step @ (step / offset_counts)
            if squared_length == 0:
                # The line search found no gain, so the next step has to be much shorter.
                factor = 10 * factor
            else:
                # The secant condition: step' (factor * metric) step = step' (change of the gradient).
                secant_factor = (gradient - last_gradient) @ step / squared_length
                factor = float(np.clip(secant_factor, factor / _METRIC_CHANGE, _METRIC_CHANGE * factor))

        self.metric_factor = factor
        self.secant_origin = (counts, gradient)
        return factor / offset_counts[columns]

    def solve_step(self, tangent: _Tangent, columns: Array, active: Array) -> _Step | None:
        """Minimise the quadratic model of f on these columns, under the active rows. None if the solvers fail."""
        gradient = tangent.gradient[columns]
        scale = np.abs(gradient).max() + _LEAST_POSITIVE
        curvature = self._curvature(tangent, columns)
        block = None if curvature.block is None else curvature.block / scale
        scaled_curvature = Curvature(curvature.diagonal / scale, block=block)

        # The model's first row is the total.
        rows = np.ones((1 + len(active), len(columns)))
        if len(active) > 0:
            rows[1:] = as_dense(self.relaxed.rows[active][:, columns])
        limits = np.append(self.relaxed.total, self.relaxed.limits[active])
        equal = np.append(True, self.relaxed.equal[active])

        counts = self.counts[columns]
        room = self.relaxed.room[columns]
        model = Model(counts, gradient / scale, scaled_curvature, np.zeros(len(columns)), room, rows, limits, equal)
        # The solver begins by guessing that what binds now will bind after the step.
        at_zero, at_room = _bounds_that_bind(counts, room, len(rows))
        binding_rows = equal | np.append(True, self.multipliers[active] != 0)
        answer = solve_model(model, _MODEL_ACCURACY, self.deadline, (at_zero, at_room, binding_rows))
        if answer is None:
            return None

        # A negative multiplier on an inequality, however small, would make the next bound invalid.
        model_multipliers = np.where(equal, answer.rows, np.maximum(answer.rows, 0))
        multipliers = np.zeros(len(self.multipliers))
        multipliers[active] = scale * model_multipliers[1:]
        if not answer.feasible:
            return _Step(None, multipliers)
        target = np.bincount(columns, np.clip(answer.x, 0, room), len(self.counts))
        return _Step(target, multipliers)

    def move_towards(self, target: Array, tangent: _Tangent, feasible: bool) -> None:
        """Backtrack from the target until f is lower. If it never is, the counts stay."""
        # Counts that break a row must move even if f rises, so any finite value will do for them.
        value_to_beat = tangent.value if feasible else np.inf
        for length in _STEP_LENGTHS:
            if length == 1:
                # The formula below would round counts that lie exactly on a bound.
                trial = target
            else:
                trial = self.counts + length * (target - self.counts)
            point = trial + self.regulariser if tangent.regularised else trial
            if self.minorant.value(point) < value_to_beat:
                self.counts = trial
                return


def _bounds_that_bind(counts: Array, room: Array, row_count: int) -> tuple[Array, Array]:
    """The masks of the counts at 0 and at their room. Both are empty if too few others are left to meet the rows."""
    at_zero = counts <= 0
    at_room = counts >= room
    if (at_zero | at_room).sum() + row_count > len(counts):
        at_zero[:] = False
        at_room[:] = False
    return at_zero, at_room
