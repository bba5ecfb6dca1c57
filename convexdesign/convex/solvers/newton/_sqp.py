"""Newton's method for smooth criteria inside a convex structure: sequential quadratic programming on a working set."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...._support.checks import Array
from ....criteria import WorstCase
from ...compiling import Infeasible, Multipliers, Program
from ...subproblems import TIGHT, solve_model
from .._base import Proved, Settings, deadline_of, out_of_time, show_gap
from ._infeasibility import proves_infeasible
from ._lagrangian import Functions, Lagrangian, Point
from ._on_simplex import MOST_ROUNDS
from ._start import first_weights, with_levels
from ._step import Step
from ._working_set import WorkingSet

_FIRST_SHIFT, _SHRINK = 0.02, 30  # The share of weight that is lent to every candidate, and its fall at each stage.
_EXCESS = 1e-9  # How far a smooth function may exceed its limit at the end; ten times that once progress stalls.
_BENT = 0.9  # A step may lose this share of its predicted gain to the functions' curvature.
_REMEMBERED = 4  # A step must beat the worst of this many last points, so that full steps pass near the optimum.
_PATIENCE = 4  # Rounds without progress before rounding is blamed; five times that while constraints are broken.
_HEAVY = 400  # Subproblems with more variables are solved only as accurately as the gap calls for.
_NOISE = 1e-12


class Round(NamedTuple):
    lagrangian: Lagrangian
    merit: float  # The value, with each level raised to its piece.
    gap: float
    kept: bool  # Whether the point keeps every constraint.


class Composite:
    """Where an optimum may be singular, or the start is, every candidate is lent a `share` of weight that shrinks."""

    def __init__(self, program: Program, settings: Settings, rounds: int = 0) -> None:
        self.program, self.settings, self.rounds, self.outline = program, settings, rounds, program.outline
        outline, self.size = self.outline, program.size
        if (outline.lower > outline.upper).any():
            raise Infeasible("The bounds on a weight contradict each other.", proved=True)
        self.everywhere = program.polytope.spread()
        self.criteria = [outline.smooth, *(piece.criterion for piece in outline.pieces)]
        self.singular = any(criterion.traits.singular_optimum for criterion in self.criteria)
        self.plain, self.working, self.bound, self.scale = Functions(outline, None), WorkingSet(outline), -np.inf, 1.0
        # Convergence is quadratic, so a gap well inside the tolerance costs about one round more.
        self.goal = max(0.01 * settings.tol, 10 * TIGHT)
        self.feasible = False  # Whether the point keeps the rows and cones. The start need not.
        self._shift(0.0)

    def _shift(self, share: float) -> None:
        self.share, self.functions = share, Functions(self.outline, share * self.everywhere) if share else self.plain
        self.history: deque[Point] = deque(maxlen=_REMEMBERED)
        self.idle, self.least_error, self.least_merit = 0, np.inf, np.inf

    def solve(self, start: Array | None) -> Proved:
        (point, multipliers), best, stopped = self._begin(start), None, False
        while True:
            now = self._judged(point, multipliers)
            if (
                now.kept
                and not self.share
                and (best is None or now.merit <= best.merit + _NOISE * self.scale or now.gap <= best.gap)
            ):
                best = now
            finished = self._is_finished(now)
            if self.share and (lighter := self._less_shifted(point, finished)) is not None:
                point = lighter
                continue
            if finished or (stopped := self._is_exhausted()):
                break
            self.rounds += 1
            if (moved := self._step(now)) is None:
                stopped = out_of_time(self.settings)
                break
            if not 0.3 < abs(moved[0].value) / (abs(point.value) or 1.0) < 3 or self.rounds % 8 == 2:
                self._rescale(moved[0])
            point, multipliers = moved
        return self._attempt(best or now, stopped)

    def _begin(self, start: Array | None) -> tuple[Point, Multipliers]:
        x, cones = np.zeros(len(self.outline.cost)), self.outline.cones
        x[: self.size] = first_weights(self.program, start)
        if self.singular or (point := self.plain.at(x)) is None:
            self._shift(_FIRST_SHIFT if start is None else _FIRST_SHIFT / _SHRINK**2)
            point = self.functions.at(x)
        if point is None:
            # A matrix that is singular with weight wherever there can be any is singular for all weights.
            singular = any(one.traits.decreasing and one.value(self.everywhere) == np.inf for one in self.criteria)
            proved = singular and self.program.rows.nonnegative
            raise Infeasible("The criterion is infinite at the start, and near it.", proved=proved)
        x, multipliers = with_levels(self.functions, point, self.program.scale if self.outline.pieces else 0.0)
        excess = cones.matrix @ x - cones.limits
        excess[: cones.zeros] = np.abs(excess[: cones.zeros])
        self.feasible = not (cones.second_order or cones.others) and excess.max(initial=0) <= _NOISE
        self._rescale(point := point._replace(x=x, value=point.value + float(self.outline.cost @ (x - point.x))))
        return point, multipliers

    def _rescale(self, point: Point) -> None:
        if self.program.others:
            self.outline.unpack(point.x, np.zeros(len(self.outline.cones.limits)))
        # The further variables of a start have no meaningful values yet.
        usual = self.program.scale if not self.feasible and self.program.parts.rest else 0.0
        weights = self.program.basis @ (point.x[: self.size] + self.share * self.everywhere)
        self.scale = max(self.program.scale_at(weights), usual)

    def _merit(self, point: Point, multipliers: Multipliers, margin: float) -> float:
        pairs = zip(self.outline.pieces, multipliers.pieces, strict=True)
        prices = [max(dual.sum() * margin, self.outline.cost[piece.level]) for piece, dual in pairs]
        return point.value + float(np.dot(prices, self.functions.excesses(point)))

    def _judged(self, point: Point, multipliers: Multipliers) -> Round:
        lagrangian, excesses = Lagrangian(self.functions, point, multipliers), self.functions.excesses(point)
        shifted, bound = lagrangian.bounds(self.scale)
        self.bound, merit = max(self.bound, bound), self._merit(point, multipliers, 1.0)
        show_gap(self.settings, gap := merit - (shifted if self.share else self.bound))
        limited = [self.outline.cost[piece.level] == 0 for piece in self.outline.pieces]
        kept = self.feasible and not (excesses[limited] > _EXCESS * (10 if self.idle else 1)).any()
        if not kept and proves_infeasible(lagrangian):
            raise Infeasible("No weights meet the constraints.", proved=True)
        error = abs(gap) + self.scale * (excesses.sum() + (not self.feasible))
        lower = self.feasible and merit < self.least_merit - 1e-9 * self.scale
        self.idle = 0 if lower or error < 0.7 * self.least_error else self.idle + 1
        self.least_error, self.least_merit = (
            min(self.least_error, error),
            min(self.least_merit, merit if self.feasible else np.inf),
        )
        return Round(lagrangian, merit, gap, kept)

    def _is_finished(self, now: Round) -> bool:
        goal = max(self.goal * (50 if self.idle else 1), self.share)
        if now.kept and now.gap <= goal * self.scale:
            self._rescale(now.lagrangian.point)
            if now.gap <= goal * self.scale:
                return True
        return self.idle >= _PATIENCE * (1 if now.kept or self.share else 5)

    def _is_exhausted(self) -> bool:
        return self.settings.exhausted(self.rounds) or self.rounds >= (self.settings.max_iter or MOST_ROUNDS)

    def _loss_without_shift(self, point: Point) -> float:
        if (plain := self.plain.at(point.x)) is None:
            return np.inf
        rises = [(new - old).max(initial=0) for new, old in zip(plain.members, point.members, strict=True)]
        return max([(plain.value - point.value) / self.scale, *rises])

    def _less_shifted(self, point: Point, finished: bool) -> Point | None:
        """The point under a smaller shift, or under none if it does well without; None to keep the shift."""
        if not self.singular and self._loss_without_shift(point) < (np.inf if finished else 1):
            self._shift(0.0)
            return self.plain.at(point.x)
        if not finished or (before := self.share) <= self.goal:
            return None
        self._shift(max(self.share / _SHRINK, self.goal))
        if (lighter := self.functions.at(point.x)) is None:
            self._shift(before)
        return lighter

    def _step(self, now: Round) -> tuple[Point, Multipliers] | None:
        lagrangian, working, gap = now.lagrangian, self.working, now.gap / self.scale
        working.renew(point := lagrangian.point, lagrangian.slope, lagrangian.multipliers)
        while True:
            step = Step(lagrangian, working.columns, working.members, self.scale)
            rough = gap > 1e-5 and len(step.variables) > _HEAVY and (step.model.matrices or step.model.separable)
            accuracy = min(1e-3 * gap, 1e-4) if rough else TIGHT
            answer = solve_model(step.model, accuracy, deadline_of(self.settings), step.guess)
            if answer is not None and answer.feasible:
                break
            # Too few candidates may be the reason. A ray says which others would help, or proves that none does.
            ray = answer and Lagrangian(self.functions, point, step.multipliers(answer))
            if ray and proves_infeasible(ray):
                raise Infeasible("No weights meet the constraints.", proved=True)
            if (
                out_of_time(self.settings)
                or (not ray and self.feasible)
                or not working.widen(point.x, ray.pull if ray else None)
            ):
                return None
        self.history.append(point)
        if (found := self._backtracked(step, step.target(answer), multipliers := step.multipliers(answer))) is None:
            return None
        if not self.feasible:
            self.history.clear()  # Values outside the constraints are no yardstick.
        self.feasible = accuracy <= TIGHT and (self.feasible or found[1] == 1)
        return found[0], multipliers

    def _backtracked(self, step: Step, target: Array, multipliers: Multipliers) -> tuple[Point, float] | None:
        point, outline = step.point, self.outline
        direction, noise = target - point.x, _NOISE * (100 * self.scale + abs(point.value))
        gain = step.gain(direction, self.feasible)
        ceiling = max(self._merit(one, multipliers, 2.0) for one in self.history) if self.feasible else np.inf
        for length in 0.5 ** np.arange(40):
            trial = self.functions.at(
                target if length == 1 else np.clip(point.x + length * direction, outline.lower, outline.upper)
            )
            if length == 1:
                self.working.learn(point.x, target, trial)
            gentle = trial and step.curved(trial, length * direction, multipliers) <= _BENT * length * gain + noise
            if trial and gentle and self._merit(trial, multipliers, 2.0) <= ceiling + noise:
                return trial, length
        return None

    def _attempt(self, last: Round, stopped: bool) -> Proved:
        outline, program, point, multipliers = (
            self.outline,
            self.program,
            last.lagrangian.point,
            last.lagrangian.multipliers,
        )
        v, pairs = point.x[: self.size], zip(self.outline.pieces, multipliers.pieces, strict=True)
        if self.share and self._loss_without_shift(point) > 10 * self.goal:  # Then the lent weight stays.
            v = (1 - self.share) * v + self.share * self.everywhere * np.abs(v).sum()
        rows = program.polytope.duals(multipliers.rows[outline.linear_rows], last.lagrangian.slope[: self.size])
        worst = [dual for piece, dual in pairs if isinstance(piece.criterion, WorstCase) and outline.cost[piece.level]]
        return Proved(
            program.basis @ v,
            self.rounds,
            stopped,
            bound=self.bound if np.isfinite(self.bound) else None,
            duals=program.duals(rows, outline.unpack(point.x, multipliers.rows)),
            value=last.merit if last.kept and not stopped else None,
            least_favourable=worst[0] / worst[0].sum() if len(worst) == 1 and worst[0].any() else None,
            method=f"smooth criteria within the rest of the problem, last on {len(self.working.columns)} candidates",
        )
