"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from numpy.typing import ArrayLike
from tqdm import tqdm

from ..._support.checks import Array
from ..._support.runtime import Deadline
from ...errors import SolverError
from ..compiling import Declaration


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `DesignProblem.solve`: `tol`, `max_iter` (or None), and (N,) `start` weights (or None)."""

    tol: float
    max_iter: int | None
    start: Array | None
    _deadline: Deadline = field(default_factory=Deadline, repr=False)
    _bar: "tqdm | None" = field(default=None, repr=False)

    @property
    def time_limit(self) -> float | None:
        """The seconds that are left, or None."""
        return self._deadline.remaining()

    def exhausted(self, iterations: int) -> bool:
        """Whether to stop, after this many iterations, for lack of iterations or time. It also shows progress."""
        if self._bar is not None:
            self._bar.update(max(iterations - self._bar.n, 0))
        if self.max_iter is not None and iterations >= self.max_iter:
            return True
        return self._deadline.passed()


# Settings is public, so what only the package needs of it is in the functions below and not in methods.


def settings_for(
    tol: float, max_iter: int | None, start: Array | None, time_limit: float | None, bar: "tqdm | None" = None
) -> Settings:
    """Settings whose clock starts now, and which show progress on `bar`."""
    return Settings(tol=tol, max_iter=max_iter, start=start, _deadline=Deadline(time_limit), _bar=bar)


def deadline_of(settings: Settings) -> Deadline:
    return settings._deadline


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
    """An attempt whose bound this package derived by duality."""

    # The solver's own value at the weights. If it is not the criterion's, the bound may belong to another function.
    value: float | None = None
    # For a worst case, the shares of its members under which the weights are optimal.
    least_favourable: Array | None = None
    # How it was solved, for `Solution.notes`.
    method: str | None = None


def as_attempt(result: Attempt | ArrayLike) -> Attempt:
    """What a solver returned, as an `Attempt` even if it was bare weights."""
    if isinstance(result, Attempt):
        return result
    return Attempt(result)


class Solver(Protocol):
    """Anything with a `solve` method. `DesignProblem.solve` checks, values and certifies what it returns."""

    # `problem` is a DesignProblem, which this folder may not import.

    def solve(self, problem: Any, settings: Settings) -> Attempt | ArrayLike:
        """Return (N,) weights for a `DesignProblem`, bare or in an `Attempt`; or raise `SolverError`."""

    def refusal(self, problem: Any) -> str | None:
        """Optional: why this solver cannot take the problem, such as "needs the simplex"; None if it can."""
        return None


class Refusal(SolverError):
    """A solver cannot take the problem, and another should be named."""


def require_fit(solver: object, problem: Declaration) -> None:
    """Raise `Refusal` if the solver gives a reason why it cannot take the problem."""
    refusal = getattr(solver, "refusal", None)
    if not callable(refusal):
        return
    reason = refusal(problem)
    if reason is not None:
        name = getattr(solver, "name", type(solver).__name__)
        raise Refusal(f"Solver {name!r} {reason}.")
