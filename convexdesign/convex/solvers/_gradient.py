"""Gradient methods for quadratic criteria (Bukina and Stehlik 2012, section 4.2)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from ..._support.checks import Array, as_choice
from ..._support.linalg import column_squares, times_columns
from ..._support.runtime import one_thread
from ...criteria import squares_of
from ..compiling import Declaration, declared, program_of
from ._base import Attempt, Settings, require_fit

_Product = Callable[[Array], Array]  # v -> Hessian @ v
_GOLDEN = (np.sqrt(5) - 1) / 2


def _inner(left: Array, right: Array) -> float:
    return float(left @ right)


class _Steepest:
    """Each rule returns the inverse step length for the present gradient.

    After a look at the value and the gradient's size, the next comes when the steps have grown by `patience`.
    """

    patience = 0.0

    def __init__(self, product: _Product) -> None:
        self.product = product

    def __call__(self, slope: Array) -> float:
        return _inner(slope, self.product(slope)) / _inner(slope, slope)


class _BarzilaiBorwein(_Steepest):
    previous: float | None = None

    def __call__(self, slope: Array) -> float:
        present = super().__call__(slope)
        used, self.previous = self.previous or present, present
        return used


def _arcsine_points() -> Iterator[float]:
    """Points with the arcsine law on [0, 1], in symmetric pairs with the larger first."""
    for j in count(1):
        turn = (_GOLDEN * j) % 1
        yield from ((1 + np.cos(np.pi * u)) / 2 for u in sorted((turn, 1 - turn)))


class _GoldenArcsine(_Steepest):
    """Inverse steps spread over the estimated spectrum, which is updated only after record points."""

    patience = 0.1  # So k steps take O(log k) inner products, as the records do.

    def __init__(self, product: _Product) -> None:
        super().__init__(product)
        self.points, self.record, self.steps = _arcsine_points(), 0.0, 0
        self.least, self.most, self.due = np.inf, 0.0, 0

    def __call__(self, slope: Array) -> float:
        self.steps += 1
        self.due -= 1
        if self.steps <= 2 or self.due == 0:
            # Ratios of successive moments g' A^k g all lie within the spectrum, and rise with k.
            once = self.product(slope)
            twice = self.product(once)
            moments = list(map(_inner, (slope, slope, once, once, twice), (slope, once, once, twice, twice)))
            if min(moments) <= 0:
                return 0.0
            self.least = min(self.least, moments[1] / moments[0])
            grew, self.most = self.most, max(self.most, moments[4] / moments[3])
            if self.steps <= 2:
                return moments[2] / moments[1]  # Minimum residues.
            if self.most > grew * (1 + 1e-9):
                self.due = 1 if self.most > 1.01 * grew else 0
                return self.most
        point = next(self.points)
        if point > self.record:
            self.record, self.due = point, 2
        return self.least + (self.most - self.least) * point


_RULES = {"golden_arcsine": _GoldenArcsine, "steepest": _Steepest, "barzilai_borwein": _BarzilaiBorwein}


@dataclass(frozen=True, kw_only=True)
class Gradient:
    """w <- w - gradient / beta, for quadratic criteria on the domains "free" and "affine": solver="gradient".

    `step` sets beta: "golden_arcsine" (golden-ratio points of the arcsine law between running estimates
    of the extreme eigenvalues), "steepest" or "barzilai_borwein". A step costs two matrix-vector
    products; k steps of the first rule on free weights take O(log k) inner products. `max_iter` defaults to 200,000.
    """

    step: str = "golden_arcsine"
    name = "gradient"

    def __post_init__(self) -> None:
        as_choice(self.step, "step", _RULES)

    def refusal(self, problem: Declaration) -> str | None:
        """See `Solver`."""
        fits = problem.objective.traits.quadratic and not declared(problem) and problem.domain in ("free", "affine")
        return None if fits else "needs a quadratic criterion, signed weights and no constraints"

    @one_thread()
    def solve(self, problem: Declaration, settings: Settings) -> Attempt:
        """See `Solver`."""
        require_fit(self, problem)
        program = program_of(problem)
        (matrix, data, _), units = squares_of(program.objective, problem.size), program.units
        # Where weights sum to 1, steps stay at right angles to the units.
        normal = units / np.linalg.norm(units) * (problem.domain == "affine")
        origin, matrix = normal / np.linalg.norm(units), times_columns(matrix, units)
        weights, data = (
            np.zeros(problem.size) if settings.start is None else settings.start / units,
            data - matrix @ origin,
        )

        def along(v: Array) -> Array:
            return v - normal * (normal @ v) if problem.domain == "affine" else v

        rule, weights = _RULES[self.step](lambda v: along((matrix @ along(v)) @ matrix)), along(weights)
        small = max(1e-4 * settings.tol, 1e-14) * np.sqrt(column_squares(matrix).sum()) * np.linalg.norm(data)
        negligible = 1e-6 * settings.tol**2 * (data @ data)
        best, stopped, look = (np.inf, weights), True, 0.0
        for steps in range((last := settings.max_iter or 200_000) + 1):
            residual = matrix @ weights - data
            slope = along(residual @ matrix)
            if (exhausted := settings.exhausted(steps)) or steps >= look or steps == last:
                look = steps * (1 + rule.patience)
                if (value := _inner(residual, residual)) <= best[0] * (1 + 1e-13):  # Only steepest descent is monotone.
                    best = (value, weights)
                stopped = not (value <= negligible or _inner(slope, slope) <= small**2)
                if not stopped or exhausted or not value <= 1e100 * (best[0] + data @ data):
                    break
            if (beta := rule(slope)) <= 0:
                best, stopped = min(best, (_inner(residual, residual), weights), key=lambda pair: pair[0]), False
                break
            weights = weights - slope / beta
        return Attempt(units * (origin + along(best[1])), steps, stopped)
