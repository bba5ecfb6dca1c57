"""The errors of a problem in which no usable weights were found."""

from ...criteria import Criterion
from ...errors import InfeasibleError, SolverError


class Infeasible(SolverError):
    """A solver found no feasible weights. `proved` says whether it showed that there are none."""

    def __init__(self, message: str, *, proved: bool) -> None:
        super().__init__(message)
        self.proved = proved


def not_estimable(objective: Criterion) -> InfeasibleError:
    """Return the error for constraints under which the information matrix is always singular."""
    return InfeasibleError(
        f"{objective!r} is infinite for all weights that meet the constraints: they leave too few candidates "
        "to estimate the parameters. Loosen them, or give the model a prior."
    )
