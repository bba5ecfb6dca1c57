"""What a solver is given, and what it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array
from .._runtime import Deadline
from ..criteria import Criterion
from ..errors import InfeasibleError, SolverError

if TYPE_CHECKING:
    from ..problem import DesignProblem


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `DesignProblem.solve`: `tol`, `max_iter` (or None), and (N,) `start` weights (or None)."""

    tol: float
    max_iter: int | None
    start: Array | None
    _deadline: Deadline = field(default_factory=Deadline, repr=False)

    @property
    def time_limit(self) -> float | None:
        """The seconds that are left, or None."""
        return self._deadline.remaining()

    def exhausted(self, iterations: int) -> bool:
        """Whether to stop, after this many iterations, for lack of iterations or time."""
        return (self.max_iter is not None and iterations >= self.max_iter) or self._deadline.passed()


@dataclass(frozen=True, eq=False)
class Attempt:
    """A solver's (N,) `weights`, the `iterations` it took, and whether it `stopped` at a limit."""

    weights: ArrayLike
    iterations: int | None = None
    stopped: bool = False
    _bound: float | None = field(default=None, repr=False, kw_only=True)  # From a conic dual solution.
    _duals: tuple[Any, ...] | None = field(default=None, repr=False, kw_only=True)


class Solver(Protocol):
    """Anything with a `solve` method. `DesignProblem.solve` checks, values and certifies what it returns."""

    def solve(self, problem: "DesignProblem", settings: Settings) -> Attempt | ArrayLike:
        """Return (N,) weights, bare or in an `Attempt`; raise `SolverError` for a problem it cannot take."""


def refuse(solver: str, problem: "DesignProblem", reason: str) -> SolverError:
    return SolverError(f"Solver {solver!r} {reason}. Use solver={problem._default_solver()!r}.")


def not_estimable(objective: Criterion) -> InfeasibleError:
    return InfeasibleError(
        f"{objective!r} is infinite for all weights that meet the constraints: they leave too few candidates "
        "to estimate the parameters. Loosen them, or give the model a prior."
    )


def starting_weights(objective: Criterion, size: int, start: Array | None) -> Array:
    """Weights on the simplex with a finite value, on few candidates if possible."""
    equal, seeds = np.full(size, 1 / size), objective._seeds(size)
    if seeds is None:
        seeds = np.unique(np.linspace(0, size - 1, 50).astype(np.intp))
    sparse = np.bincount(seeds, minlength=size) / len(seeds)
    guesses = [sparse, equal]
    if start is not None and start.max() > 0:
        given = np.where(start > 1e-7 * start.max(), start, 0.0)
        given /= given.sum()
        guesses = [given, 0.99 * given + 0.01 * sparse, *guesses]
    for guess in guesses:
        if np.isfinite(objective.value(guess)):
            return guess
    raise not_estimable(objective)
