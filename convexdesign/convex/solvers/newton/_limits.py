"""The limits that both of Newton's methods share."""

import numpy as np

from .._base import Settings

# The default of `max_iter`. Convergence is quadratic, so this is only a safeguard.
_DEFAULT_MAX_ROUNDS = 2000

# A line search halves the step until it is about 1e-12 of the whole, where only rounding is left to gain.
STEP_LENGTHS = 0.5 ** np.arange(40)


def out_of_rounds(settings: Settings, rounds: int) -> bool:
    """Whether to stop, after so many rounds, for lack of rounds or time."""
    max_rounds = settings.max_iter or _DEFAULT_MAX_ROUNDS
    return settings.exhausted(rounds) or rounds >= max_rounds
