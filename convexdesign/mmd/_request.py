"""The arguments of `mmd_design`, in two groups: what is asked for, and how it is to be found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support.runtime import Deadline
from ..convex import Constraints
from ..errors import InputError
from ..kernels import Kernel
from ..search import Design, Plan, RuleSet, SetLimit
from ..space import Normal, Target, Uniform
from ._arguments import FieldLimits
from ._pace import Pace

# Iterations of L-BFGS-B that move the points off the candidates, at an effort of 1.
_REFINING_ITERATIONS = 200

# What `exact_design` takes as its constraints.
CountConstraints: TypeAlias = Constraints | SetLimit | Sequence[object]


@dataclass(frozen=True, kw_only=True, eq=False)
class Request:
    """Which points may be chosen. The fields are as the user gave them, and each is checked where it is first read."""

    kernel: Kernel | None
    n: int
    candidates: Target | ArrayLike | None
    existing: ArrayLike | None
    limits: FieldLimits
    rules: RuleSet | None
    start: ArrayLike | Design | None
    constraints: CountConstraints | None
    gap: float | None

    def is_plain(self) -> bool:
        """Whether it asks for nothing but n points under a kernel."""
        extras = (self.candidates, self.existing, self.rules, self.start, self.constraints, self.gap, *self.limits)
        return all(extra is None for extra in extras)

    def draws_candidates(self, target: Target | ArrayLike | None) -> bool:
        """Whether the candidates are a sample of a continuous region, so that the user does not know them."""
        if self.candidates is None:
            return isinstance(target, Uniform | Normal)
        return isinstance(self.candidates, Uniform)


@dataclass(frozen=True, kw_only=True, eq=False)
class Procedure:
    """How the points are found and weighted. The fields have been checked."""

    rng: np.random.Generator
    pace: Pace
    effort: float
    optimal_weights: bool
    # Whether the points leave the candidates, or the box within which they do.
    refine: bool | Uniform
    n_jobs: int | None
    progress: bool

    @property
    def deadline(self) -> Deadline:
        return self.pace.deadline

    def plan(self, n: int) -> Plan:
        """What a search among the candidates needs to know."""
        return Plan(n, self.effort, self.n_jobs, self.progress)

    def refining_iterations(self, share: float = 1) -> int:
        """The iterations of a refinement that gets this share of the usual work."""
        return int(_REFINING_ITERATIONS * self.effort * share) + 1


def read_refine(refine: bool | Uniform | None, request: Request, target: Target | ArrayLike | None) -> bool | Uniform:
    """The argument `refine` with its default filled in, once it is known to go with the rules."""
    drawn = request.draws_candidates(target)
    if refine is None:
        refine = drawn
    if not isinstance(refine, bool | np.bool_ | Uniform):
        raise InputError(f"refine is {refine!r}; give True, False or a box, Uniform(lower, upper).")

    per_candidate = (request.limits.allowed, request.limits.cost, request.rules)
    if (refine or drawn) and any(argument is not None for argument in per_candidate):
        raise InputError("allowed, cost and rules are known only at the candidates: give candidates, and not refine.")
    for name, argument in (("constraints", request.constraints), ("gap", request.gap)):
        if argument is not None and drawn:
            raise InputError(f"{name} needs a list of candidates. Give one, such as box.sample(500).points.")
        if argument is not None and refine:
            raise InputError(f"{name} and refine do not go together, since refined points leave the candidates.")
    return refine if isinstance(refine, Uniform) else bool(refine)
