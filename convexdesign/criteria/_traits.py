"""What a criterion declares about itself, so that solvers can choose a method."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._support.checks import Array

if TYPE_CHECKING:
    from ._base import Criterion


@dataclass(frozen=True, kw_only=True, eq=False)
class Traits:
    """What a `Criterion` declares about itself. The defaults promise nothing.

    - `derivatives` counts those that exist wherever the value is finite: 1 for `gradient`, 2 with `hessian`.
    - `subgradient`: although `derivatives` is 0, `gradient` still gives a subgradient.
    - `quadratic`: it has `least_squares`.
    - `unit_mass`: it is convex only on weights that sum to 1.
    - `probability`: it compares the weights with a probability measure, so it needs them to sum to 1.
    - `decreasing`: more weight never makes it worse.
    - `singular_optimum`: the optimum may lie where the gradient does not exist.
    - `floor`: no weights give less than this.
    - `points` (N, d) are the candidates' places.
    - `conic_entries`: the conic form holds about this many numbers.
    - `planned_runs` lists the numbers of runs against which priors are weighed.
    - `guide` is a smooth criterion with a like optimum, which leads searches for this one.
    """

    derivatives: int = 0
    subgradient: bool = False
    quadratic: bool = False
    unit_mass: bool = False
    probability: bool = False
    decreasing: bool = False
    singular_optimum: bool = False
    floor: float | None = None
    points: Array | None = None
    conic_entries: float = 0.0
    planned_runs: tuple[float, ...] = ()
    guide: "Criterion | None" = None


def has_slope(traits: Traits) -> bool:
    """Whether solvers may use what `gradient` returns, as a gradient or as a subgradient."""
    return bool(traits.derivatives or traits.subgradient)
