"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ...criteria import Criterion
from ...errors import SolverError
from ..compiling import Declaration


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `DesignProblem.solve`: `tol`, `max_iter` (or None), and (N,) `start` weights (or None)."""

    tol: float
    max_iter: int | None
    start: Array | None
    _deadline: Deadline = field(default_factory=Deadline, repr=False)
    _bar: Any = field(default=None, repr=False)

    @property
    def time_limit(self) -> float | None:
        """The seconds that are left, or None."""
        return self._deadline.remaining()

    def exhausted(self, iterations: int) -> bool:
        """Whether to stop, after this many iterations, for lack of iterations or time. It also shows progress."""
        if self._bar is not None:
            self._bar.update(max(iterations - self._bar.n, 0))
        return (self.max_iter is not None and iterations >= self.max_iter) or self._deadline.passed()


def settings_for(
    tol: float, max_iter: int | None, start: Array | None, time_limit: float | None, bar: Any = None
) -> Settings:
    return Settings(tol=tol, max_iter=max_iter, start=start, _deadline=Deadline(time_limit), _bar=bar)


def out_of_time(settings: Settings) -> bool:
    return settings._deadline.passed()


def show_gap(settings: Settings, gap: float) -> None:
    if settings._bar is not None:
        settings._bar.set_postfix_str(f"gap {gap:.1e}", refresh=False)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's (N,) `weights`, the `iterations` it took, and whether it `stopped` at a limit.

    `bound` is a lower bound on the optimum that the solver has proved, and `duals` has one entry for each of the
    problem's constraints. With `polish`, a few Newton steps finish the answer where the problem allows them.
    """

    weights: ArrayLike
    iterations: int | None = None
    stopped: bool = False
    bound: float | None = field(default=None, kw_only=True)
    duals: tuple[Any, ...] | None = field(default=None, kw_only=True)
    polish: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Proved(Attempt):
    """An attempt whose bound this package derived by duality, for a form of the objective with this `value` there."""

    value: float | None = None
    least_favourable: Array | None = None
    method: str | None = None  # How it was solved, for `Solution.notes`.


class Solver(Protocol):
    """Anything with a `solve` method. `DesignProblem.solve` checks, values and certifies what it returns."""

    def solve(self, problem: Any, settings: Settings) -> Attempt | ArrayLike:
        """Return (N,) weights for a `DesignProblem`, bare or in an `Attempt`; or raise `SolverError`."""

    def refusal(self, problem: Any) -> str | None:
        """Optional: why this solver cannot take the problem, such as "needs the simplex"; None if it can."""
        return None


class Refusal(SolverError):
    """A solver cannot take the problem, and another should be named."""


def require_fit(solver: Any, problem: Declaration) -> None:
    if callable(ask := getattr(solver, "refusal", None)) and (reason := ask(problem)) is not None:
        raise Refusal(f"Solver {getattr(solver, 'name', type(solver).__name__)!r} {reason}.")


def starting_weights(objective: Criterion, size: int, start: Array | None) -> Array:
    """Weights on the simplex with a finite value, on few candidates if possible."""
    equal, seeds = np.full(size, 1 / size), objective.seed_candidates()
    if seeds is None:
        seeds = np.unique(np.linspace(0, size - 1, 50).astype(np.intp))
    few = np.bincount(seeds, minlength=size) / len(seeds)
    guesses = [few, equal]
    if start is not None and start.max() > 0:
        given = np.where(start > 1e-7 * start.max(), start, 0.0)
        given /= given.sum()
        guesses = [given, 0.99 * given + 0.01 * few, *guesses]
    for guess in guesses:
        if np.isfinite(objective.value(guess)):
            return guess
    raise SolverError(f"{objective!r} is infinite at equal weights, so there is no start. Use solver='CLARABEL'.")


def as_attempt(result: Attempt | ArrayLike) -> Attempt:
    return result if isinstance(result, Attempt) else Attempt(result)


def deadline_of(settings: Settings) -> Deadline:
    return settings._deadline
