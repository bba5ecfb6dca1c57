"""Sequential quadratic programming (SQP) on a working set, with a non-monotone line search.

The problem is an outline, as `_functions.py` states it: smooth convex functions of the weights v, inside bounds, linear
rows and cones on x = (v, further variables). From a point and its multipliers (`_start.py`), a round

1. takes the tangent of the Lagrangian, which proves a lower bound and so a gap (`_lagrangian.py`);
2. stops if the gap is small or no longer shrinks (`_progress.py`), or there is no feasible point (`_infeasibility.py`);
3. chooses the weights and the members of maxima that matter (`_working_set.py`);
4. solves the quadratic subproblem on those, for a step and new multipliers (`_subproblem.py`);
5. backtracks along that step (`_line_search.py`).

The subproblem keeps bounds, rows and cones exactly. So after one full step they hold, and the point is `feasible`;
only the pieces, which are linearised, can still exceed their levels.

A criterion has no gradient where its information matrix is singular. If the start is singular, or the optimum may be,
the criteria are perturbed: they are evaluated with a share of weight added to every candidate. The share falls in
stages, each solved to a gap of about that share, and is dropped as soon as the problem does well without.
"""

import time
from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ....criteria import is_worst_case
from ...compiling import Infeasible, Multipliers, Outline, Program
from ...subproblems import TIGHT, Answer, solve_model
from .._base import Proved, Settings, deadline_of, out_of_time, show_gap
from ._functions import Point, SmoothFunctions, criteria_of, level_excesses
from ._infeasibility import proves_infeasible
from ._lagrangian import Lagrangian
from ._limits import lacks_time, out_of_rounds
from ._line_search import MERIT_NOISE, FullStep, LineSearch, merit
from ._progress import Progress
from ._start import first_levels_and_multipliers, first_weights
from ._subproblem import Subproblem
from ._working_set import WorkingSet

# Convergence is quadratic, so a gap of this share of the tolerance costs only about one round more.
_SQP_GAP_SHARE = 0.01

# The gap cannot be much smaller than the error of the subproblems.
_LEAST_RELATIVE_GAP = 10 * TIGHT

# How far a piece may exceed its limit at the end, as a share of its size.
_LIMIT_EXCESS = 1e-9

# After a round without progress, these many times the gap and the excess will do. Both still pass the final check.
_STALLED_GAP_FACTOR = 50
_STALLED_EXCESS_FACTOR = 10

# Rounds without progress before rounding is blamed. A point that breaks a constraint is no answer, so it gets longer.
_MAX_IDLE_ROUNDS = 4
_MAX_IDLE_ROUNDS_IF_INFEASIBLE = 5 * _MAX_IDLE_ROUNDS

# A start that misses its linear rows by no more than this keeps them, but for rounding.
_START_BREACH = 1e-12

# The first share of weight that perturbs the criteria, and the factor by which it falls at each stage. A given start
# is taken to be near the optimum, so it skips two stages.
_FIRST_PERTURBATION = 0.02
_PERTURBATION_FALL = 30
_WARM_PERTURBATION = _FIRST_PERTURBATION / _PERTURBATION_FALL**2

# If the answer is worse without the perturbation by more than this many times the goal, it keeps the added weight.
_TOLERATED_LOSS_IN_GOALS = 10

# The objective's scale is measured anew when a step changes the value by a factor outside this range. It can also
# drift, so it is measured in round 2 and in every eighth round from there.
_STEADY_VALUE_RATIOS = (0.3, 3)
_FIRST_RESCALING_ROUND = 2
_RESCALING_PERIOD = 8

# A subproblem with more variables than this is costly if it needs the interior-point method. While the relative gap is
# above _ROUGH_GAP, it is solved only to _ROUGH_ACCURACY_SHARE of that gap, and at least to _ROUGHEST_ACCURACY.
_COSTLY_VARIABLES = 400
_ROUGH_GAP = 1e-5
_ROUGH_ACCURACY_SHARE = 1e-3
_ROUGHEST_ACCURACY = 1e-4


class _Assessment(NamedTuple):
    """How good a point and its multipliers are. The Lagrangian holds both."""

    lagrangian: Lagrangian
    merit: float  # The value, with each level raised to its piece.
    gap: float  # Under a perturbation, that of the perturbed problem.
    keeps_constraints: bool  # All of them: the limits on pieces too.


class SequentialQuadratic:
    """One run of the method on a program. `rounds` counts on from those that found the start."""

    def __init__(self, program: Program, settings: Settings, rounds: int = 0) -> None:
        self.program = program
        self.settings = settings
        self.rounds = rounds
        self.outline = program.outline
        self.size = program.size
        if (self.outline.lower > self.outline.upper).any():
            raise Infeasible("The bounds on a weight contradict each other.", proved=True)

        self.goal = max(_SQP_GAP_SHARE * settings.tol, _LEAST_RELATIVE_GAP)  # For the gap over `scale`.
        self.scale = 1.0
        self.best_bound = -np.inf
        self.feasible = False  # Whether the point keeps the rows and cones. The start need not.
        self.working_set = WorkingSet(self.outline)

        self.may_be_singular = any(criterion.traits.singular_optimum for criterion in criteria_of(self.outline))
        self.spread = program.polytope.spread()  # The perturbation is a share of these weights.
        self.unperturbed = SmoothFunctions(self.outline)
        self._set_perturbation(0.0)

    def solve(self, start: Array | None) -> Proved:
        """The best point that the run reaches, with its bound and duals. Raises `Infeasible`."""
        point, multipliers = self._first_point(start)
        best = None
        stopped = False
        step_seconds = 0.0
        while True:
            current = self._assess(point, multipliers)
            if self._improves_on(best, current):
                best = current
            finished = self._is_finished(current)
            if self.perturbation:
                next_stage = self._reduce_perturbation(point, finished)
                if next_stage is not None:
                    point = next_stage
                    continue
            if finished:
                break
            # A Hessian and its factorisation cannot be interrupted, and seldom take less time than the last ones.
            if lacks_time(self.settings, step_seconds) or out_of_rounds(self.settings, self.rounds):
                stopped = True
                break

            self.rounds += 1
            began = time.perf_counter()
            stepped = self._step(current)
            step_seconds = time.perf_counter() - began
            if stepped is None:
                stopped = out_of_time(self.settings)
                break
            new_point, multipliers = stepped
            if self._needs_rescaling(point, new_point):
                self._rescale(new_point)
            point = new_point
        return self._attempt(best or current, stopped)

    # The start, and the objective's scale.

    def _first_point(self, start: Array | None) -> tuple[Point, Multipliers]:
        """A point with finite values, under a perturbation if it needs one, and its multipliers."""
        outline = self.outline
        x = np.zeros(len(outline.cost))
        x[: self.size] = first_weights(self.program, start)
        point = None
        if not self.may_be_singular:
            point = self.unperturbed.at(x)
        if point is None:
            self._set_perturbation(_FIRST_PERTURBATION if start is None else _WARM_PERTURBATION)
            point = self.functions.at(x)
        if point is None:
            raise Infeasible("The criterion is infinite at the start, and near it.", proved=self._is_always_infinite())

        # The program's scale costs an evaluation, and only pieces need it.
        limit_price = self.program.scale if outline.pieces else 0.0
        x, multipliers = first_levels_and_multipliers(self.functions, point, limit_price)
        cost_of_levels = float(outline.cost @ (x - point.x))
        point = point._replace(x=x, value=point.value + cost_of_levels)
        self.feasible = self._is_known_feasible(x)
        self._rescale(point)
        return point, multipliers

    def _is_always_infinite(self) -> bool:
        """A matrix that is singular with weight wherever there can be any is singular for all weights."""
        for criterion in criteria_of(self.outline):
            if criterion.traits.decreasing and criterion.value(self.spread) == np.inf:
                return self.program.rows.nonnegative
        return False

    def _is_known_feasible(self, x: Array) -> bool:
        """Whether x keeps the linear rows, and there are no other cones."""
        cones = self.outline.cones
        if cones.second_order or cones.others:
            return False
        breaches = cones.matrix @ x - cones.limits
        breaches[: cones.zeros] = np.abs(breaches[: cones.zeros])
        return breaches.max(initial=0) <= _START_BREACH

    def _needs_rescaling(self, before: Point, after: Point) -> bool:
        ratio = abs(after.value) / (abs(before.value) or 1.0)
        least, most = _STEADY_VALUE_RATIOS
        return not least < ratio < most or self.rounds % _RESCALING_PERIOD == _FIRST_RESCALING_ROUND

    def _rescale(self, point: Point) -> None:
        """Measure the objective's size at this point. Gaps and subproblems are relative to it."""
        program = self.program
        if program.others:  # The objective reads the user's further variables.
            self.outline.unpack(point.x, np.zeros(len(self.outline.cones.limits)))
        least_scale = 0.0
        if not self.feasible and program.parts.rest:
            least_scale = program.scale  # The further variables of a start have no meaningful values yet.
        weights = program.basis @ (point.x[: self.size] + self.perturbation * self.spread)
        self.scale = max(program.scale_at(weights), least_scale)

    # The test for convergence.

    def _assess(self, point: Point, multipliers: Multipliers) -> _Assessment:
        """Take the Lagrangian's tangent, and update the best bound and the count of idle rounds."""
        outline = self.outline
        lagrangian = Lagrangian(self.functions, point, multipliers)
        bounds = lagrangian.lower_bounds(self.scale)
        self.best_bound = max(self.best_bound, bounds.unperturbed)
        point_merit = merit(outline, point, multipliers)
        gap = point_merit - (bounds.perturbed if self.perturbation else self.best_bound)
        show_gap(self.settings, gap)

        # A level with a cost belongs to the objective, and the merit pays for its excess. The others are limits.
        excesses = level_excesses(outline, point)
        is_limit = [outline.cost[piece.level] == 0 for piece in outline.pieces]
        allowed_excess = _LIMIT_EXCESS
        if self.progress.idle_rounds:
            allowed_excess *= _STALLED_EXCESS_FACTOR
        keeps_constraints = self.feasible and not (excesses[is_limit] > allowed_excess).any()
        if not keeps_constraints:
            _raise_if_infeasible(lagrangian)

        infeasibility = excesses.sum()
        if not self.feasible:
            infeasibility += 1  # Broken rows and cones are not measured, so they count as the whole scale.
        error = abs(gap) + self.scale * infeasibility
        self.progress.record(error, point_merit, self.scale, feasible=self.feasible)
        return _Assessment(lagrangian, point_merit, gap, keeps_constraints)

    def _improves_on(self, best: _Assessment | None, current: _Assessment) -> bool:
        """Whether the current point is the better answer. The line search is not monotone, so it need not be."""
        if self.perturbation or not current.keeps_constraints:
            return False
        if best is None:
            return True
        return current.merit <= best.merit + MERIT_NOISE * self.scale or current.gap <= best.gap

    def _is_finished(self, current: _Assessment) -> bool:
        """Whether the present stage has converged, or has stalled."""
        idle_rounds = self.progress.idle_rounds
        goal = self.goal
        if idle_rounds:
            goal *= _STALLED_GAP_FACTOR
        goal = max(goal, self.perturbation)
        if current.keeps_constraints and current.gap <= goal * self.scale:
            # The scale may be some rounds old, so the test is repeated with a new one.
            self._rescale(current.lagrangian.point)
            if current.gap <= goal * self.scale:
                return True
        if current.keeps_constraints or self.perturbation:
            return idle_rounds >= _MAX_IDLE_ROUNDS
        return idle_rounds >= _MAX_IDLE_ROUNDS_IF_INFEASIBLE

    # The perturbation.

    def _set_perturbation(self, share: float) -> None:
        """Begin a stage. Its values cannot be compared with earlier ones, so all memory of those is dropped."""
        self.perturbation = share
        self.functions = self.unperturbed
        if share:
            self.functions = SmoothFunctions(self.outline, share * self.spread)
        self.line_search = LineSearch(self.functions)
        self.progress = Progress()

    def _loss_without_perturbation(self, point: Point) -> float:
        """The largest rise of the objective or of a member, each over its size, if the perturbation is dropped."""
        unperturbed = self.unperturbed.at(point.x)
        if unperturbed is None:
            return np.inf
        rises = [(unperturbed.value - point.value) / self.scale]
        for without, with_it in zip(unperturbed.member_values, point.member_values, strict=True):
            rises.append((without - with_it).max(initial=0))
        return max(rises)

    def _reduce_perturbation(self, point: Point, finished: bool) -> Point | None:
        """Begin the next stage if it is due, and return the point with its values there. None if the stage goes on."""
        if not self.may_be_singular:
            # Only the start was singular. The perturbation goes once that costs less than the objective's whole size,
            # or at the end of a stage if the values are finite at all.
            tolerated_loss = np.inf if finished else 1
            if self._loss_without_perturbation(point) < tolerated_loss:
                self._set_perturbation(0.0)
                return self.unperturbed.at(point.x)

        share = self.perturbation
        if not finished or share <= self.goal:
            return None
        self._set_perturbation(max(share / _PERTURBATION_FALL, self.goal))
        next_stage = self.functions.at(point.x)
        if next_stage is None:
            self._set_perturbation(share)
        return next_stage

    # The step.

    def _step(self, current: _Assessment) -> tuple[Point, Multipliers] | None:
        """The next point and multipliers, or None if the subproblem or the line search fails."""
        lagrangian = current.lagrangian
        point = lagrangian.point
        self.working_set.renew(point, lagrangian.gradient, lagrangian.multipliers)
        solved = self._solve_subproblem(lagrangian, current.gap / self.scale)
        if solved is None:
            return None
        subproblem, answer, accuracy = solved

        target = subproblem.target(answer)
        full_step = FullStep(subproblem, target, self.functions.at(target), subproblem.multipliers(answer))
        self.working_set.learn_from_step(point.x, target, full_step.reached)
        accepted = self.line_search.backtrack(full_step, self.feasible)
        if accepted is None:
            return None
        # An accurate target is feasible, and by convexity so is every point between it and a feasible one.
        self.feasible = accuracy <= TIGHT and (self.feasible or accepted.length == 1)
        return accepted.point, full_step.multipliers

    def _solve_subproblem(self, lagrangian: Lagrangian, relative_gap: float) -> tuple[Subproblem, Answer, float] | None:
        """A subproblem, its feasible answer and that answer's accuracy. The working set grows until there is one."""
        point = lagrangian.point
        working_set = self.working_set
        while True:
            subproblem = Subproblem(lagrangian, working_set.columns, working_set.members, self.scale)
            accuracy = _subproblem_accuracy(subproblem, relative_gap)
            answer = solve_model(subproblem.model, accuracy, deadline_of(self.settings), subproblem.guess)
            if answer is not None and answer.feasible:
                return subproblem, answer, accuracy

            # Too few candidates may be the reason. A ray says which others would help, or proves that none does.
            ray_gradient = None
            if answer is not None:
                ray = Lagrangian(self.functions, point, subproblem.multipliers(answer))
                _raise_if_infeasible(ray)
                ray_gradient = ray.constraint_gradient
            if out_of_time(self.settings):
                return None
            if answer is None and self.feasible:
                return None  # Nothing suggests that candidates are missing: the methods have failed.
            if not working_set.widen(point.x, ray_gradient):
                return None

    # The result.

    def _attempt(self, final: _Assessment, stopped: bool) -> Proved:
        """The final point and its multipliers, in the user's units."""
        program = self.program
        outline = self.outline
        point = final.lagrangian.point
        multipliers = final.lagrangian.multipliers

        v = point.x[: self.size]
        share = self.perturbation
        if share and self._loss_without_perturbation(point) > _TOLERATED_LOSS_IN_GOALS * self.goal:
            v = (1 - share) * v + share * self.spread * np.abs(v).sum()

        reduced_costs = final.lagrangian.gradient[: self.size]
        linear_duals = program.polytope.duals(multipliers.rows[outline.linear_rows], reduced_costs)
        other_duals = outline.unpack(point.x, multipliers.rows)
        candidates = len(self.working_set.columns)
        return Proved(
            program.basis @ v,
            self.rounds,
            stopped,
            bound=self.best_bound if np.isfinite(self.best_bound) else None,
            duals=program.duals(linear_duals, other_duals),
            value=final.merit if final.keeps_constraints and not stopped else None,
            least_favourable=_least_favourable(outline, multipliers),
            method=f"smooth criteria within the rest of the problem, last on {candidates} candidates",
        )


def _raise_if_infeasible(lagrangian: Lagrangian) -> None:
    if proves_infeasible(lagrangian):
        raise Infeasible("No weights meet the constraints.", proved=True)


def _subproblem_accuracy(subproblem: Subproblem, relative_gap: float) -> float:
    """Full accuracy, except for a costly subproblem far from the optimum."""
    model = subproblem.model
    needs_interior_point = bool(model.matrices) or model.separable is not None
    is_costly = needs_interior_point and len(subproblem.variables) > _COSTLY_VARIABLES
    if is_costly and relative_gap > _ROUGH_GAP:
        return min(_ROUGH_ACCURACY_SHARE * relative_gap, _ROUGHEST_ACCURACY)
    return TIGHT


def _least_favourable(outline: Outline, multipliers: Multipliers) -> Array | None:
    """If the objective holds exactly one worst case, the multipliers of its members, scaled to sum to 1."""
    worst_cases = []
    for piece, shares in zip(outline.pieces, multipliers.pieces, strict=True):
        if is_worst_case(piece.criterion) and outline.cost[piece.level]:
            worst_cases.append(shares)
    if len(worst_cases) != 1 or not worst_cases[0].any():
        return None
    return worst_cases[0] / worst_cases[0].sum()
