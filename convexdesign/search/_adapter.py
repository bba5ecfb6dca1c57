"""Making an `ExactCriterion` of a user's function, or of an object that has some of its members."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from .._support.overrides import overrides
from ..errors import InputError
from ._criterion import ExactCriterion, Traits
from ._state import State, TabulatedState
from ._values import as_value

# What an object may bring beside its `value`. For each that it lacks, `ExactCriterion` has a default.
_OPTIONAL_MEMBERS = (
    "traits",
    "swap_values",
    "search_state",
    "search_guides",
    "relaxations",
    "stand_in",
    "bound_for",
    "minorant",
    "with_repeats",
    "value_floor",
    "tolerance_scale",
    "efficiency_bound",
)


def as_exact(criterion: object, size: int | None = None, points: Array | None = None) -> ExactCriterion:
    """Wrap a user's object or function; `size` and `points` describe the candidates, where known."""
    if not _scores_indices(criterion):
        raise InputError(
            f"criterion is {criterion!r}; give an exact-design criterion such as exact.IMSE(field, candidates), "
            "or a function of the indices. For a criterion of weights, use exact_design."
        )

    stated_size = getattr(criterion, "size", None)
    if stated_size is not None:
        if size is not None and stated_size != size:
            raise InputError(
                f"criterion is for {stated_size} candidates, but there are {size}; build both from the same points."
            )
        if isinstance(criterion, ExactCriterion) and isinstance(criterion.traits, Traits):
            return criterion

    if stated_size:
        size = stated_size
    if size is None:
        raise InputError("criterion does not say how many candidates there are; give it `size`, or pass rules.")
    return _AdaptedCriterion(criterion, size, getattr(criterion, "points", points))


def _scores_indices(criterion: object) -> bool:
    """Whether this can be a function of the indices of a design, or an object with such a `value`."""
    # A criterion of weights has a `value` too, but only it has an `expression`.
    if hasattr(criterion, "expression"):
        return False
    # A class is callable, but was meant to be instantiated.
    if isinstance(criterion, type):
        return False
    return callable(criterion) or hasattr(criterion, "value")


class _AdaptedCriterion(ExactCriterion):
    """A user's function or object, the `source`, with those of its members that can be trusted."""

    def __init__(self, source: Any, size: int, points: Array | None) -> None:
        self.source = source
        self.size = size
        self.points = points
        self.traits = Traits(name=getattr(source, "__name__", type(source).__name__))
        for name in self._trusted_members():
            if hasattr(source, name):
                setattr(self, name, getattr(source, name))

    def _trusted_members(self) -> tuple[str, ...]:
        """The names of the members that are taken from the source, if it has them."""
        source = self.source
        traits = getattr(source, "traits", self.traits)
        if not isinstance(traits, Traits):
            # The source uses that name for something else. The methods that it inherits from `ExactCriterion` would
            # read it, so only a `swap_values` of its own is safe.
            if isinstance(source, ExactCriterion) and not overrides(type(source), ExactCriterion, "swap_values"):
                return ()
            return ("swap_values",)

        if hasattr(source, "search_state"):
            # A wrapper may pass on another criterion's shortcuts, but change its value. Its states then belong to the
            # inner criterion, and disagree with it on an arbitrary design.
            order = np.random.default_rng(0).permutation(self.size)
            design = order[: traits.least + 2]
            inner_criterion = source.search_state(design).criterion
            if inner_criterion.value(design) != self.value(design):
                return ("traits",)
        return _OPTIONAL_MEMBERS

    def value(self, indices: ArrayLike) -> float:
        function = getattr(self.source, "value", self.source)
        returned = function(self._indices(indices))
        return as_value(returned, self.traits.name)

    def search_state(self, indices: Array) -> State:
        # Members of the source are set on this instance, where the base class does not look for them.
        if "swap_values" in vars(self):
            return TabulatedState(self, indices)
        return State(self, indices)
