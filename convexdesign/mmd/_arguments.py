"""Reading the arguments that `herd` and `mmd_design` share, and what stands in for those that are left out."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from .._support.checks import Array
from ..kernels import Kernel, as_kernel, space_filling
from ..search import Rules
from ..space import Target, as_points

# The fewest candidates that are drawn from a continuous region.
_LEAST_DRAWN = 4096

# More are drawn if that leaves fewer than this many for each point of the design to choose from.
_DRAWN_PER_POINT = 16


class FieldLimits(NamedTuple):
    """The arguments of `exact.Rules` that say where points may go, as the user gave them."""

    allowed: ArrayLike | None = None
    min_distance: float | None = None
    cost: ArrayLike | None = None
    budget: float | None = None

    def rules(self, places: Array, size: int) -> Rules:
        """The rules for the first `size` of the places. The others are those of the existing points."""
        return Rules(places[:size], existing=places[size:], **self._asdict())


def kernel_or_default(kernel: Kernel | None, target: Target, n: int) -> Kernel:
    """The user's kernel, or one whose length suits the spacing of n points in the target."""
    if kernel is None:
        return space_filling(target, n)
    return as_kernel(kernel)


def as_existing(existing: ArrayLike | None, *, dim: int | None = None, like: object = None) -> Array:
    """The (k, d) existing points, of which there may be none. Named columns are put in the order of `like`."""
    if existing is None:
        existing = []
    return as_points(existing, "existing", dim=dim, empty=True, like=like)


def count_existing(existing: ArrayLike | None) -> int:
    if existing is None:
        return 0
    return len(as_existing(existing))


def drawn_candidate_count(n: int) -> int:
    """How many candidates to draw for n points. It is a power of two, at which a Sobol' sample is balanced."""
    next_power_of_two = 1 << (_DRAWN_PER_POINT * n).bit_length()
    return max(_LEAST_DRAWN, next_power_of_two)
