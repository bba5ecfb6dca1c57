"""The limits that the methods of this folder share."""

import numpy as np

from .._base import Settings, deadline_of

# The default of `max_iter`. Convergence is quadratic, so this is only a safeguard.
_DEFAULT_MAX_ROUNDS = 2000

# A line search halves the step until it is about 1e-12 of the whole, where only rounding is left to gain.
STEP_LENGTHS = 0.5 ** np.arange(40)


def out_of_rounds(settings: Settings, rounds: int) -> bool:
    """Whether to stop, after so many rounds, for lack of rounds or time."""
    max_rounds = settings.max_iter or _DEFAULT_MAX_ROUNDS
    return settings.exhausted(rounds) or rounds >= max_rounds


def lacks_time(settings: Settings, seconds: float) -> bool:
    """Whether work of so many seconds would pass the time limit. If so, the solve counts as out of time from now on."""
    deadline = deadline_of(settings)
    remaining = deadline.remaining()
    if remaining is not None and remaining < seconds:
        deadline.hit = True
    return deadline.passed()
