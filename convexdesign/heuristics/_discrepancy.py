"""What herding and MMD designs share: the candidates with their potentials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_count, as_points
from .._linalg import CACHE_ENTRIES, blocks, row_labels, rows_in
from ..errors import InfeasibleError
from ..kernels import Kernel, Potential, as_kernel, check_order, locations, space_filling
from ..measures import Measure, Target, as_probability


class Discrepancy:
    """A kernel, a target of mass 1, candidates, and the points that a design starts from."""

    def __init__(
        self,
        kernel: Any,
        target: Target | ArrayLike,
        n: int,
        candidates: ArrayLike | None,
        existing: ArrayLike | None,
        rng: np.random.Generator,
        n_jobs: int | None,
        progress: bool,
    ) -> None:
        self.n, self.target = as_count(n, "n"), as_probability(target, "target")
        dim = self.target.dim
        self.existing = as_points([] if existing is None else existing, "existing", dim=dim, empty=True, like=target)
        total = self.n + len(self.existing)
        self.kernel: Kernel = space_filling(self.target, total) if kernel is None else as_kernel(kernel)
        check_order(self.kernel, target, "target")
        if candidates is None and not isinstance(self.target, Measure):
            candidates = self.target.sample(max(4096, 1 << (16 * total).bit_length()), rng=rng)
        points = as_points(self.target if candidates is None else candidates, "candidates", dim=dim, like=target)
        self.points = np.asfortranarray(points)  # A kernel column then reads each axis in one run.
        places = locations(self.kernel, np.vstack([points, self.existing]) if len(self.existing) else points)
        self.distinct = row_labels(places[: len(points)]) == np.arange(len(points))
        if len(self.existing):
            self.distinct &= ~rows_in(places[: len(points)], places[len(points) :])
        self.potential = Potential(self.kernel, self.target, n_jobs=n_jobs, progress=progress)
        self.name = "squared MMD" + " to a quasi-Monte Carlo target" * (not self.potential.exact)

    def check_room(self) -> None:
        if (count := int(self.distinct.sum())) < self.n:
            raise InfeasibleError(
                f"n is {self.n}, but there are only {count} distinct unused candidates. Lower n, or add candidates; "
                "for points anywhere in a box, the target is Uniform(lower, upper)."
            )

    def column(self, point: Array) -> Array:
        """k(point, candidates)."""
        out = np.empty(len(self.points))
        for part in blocks(len(out), CACHE_ENTRIES):
            out[part] = self.kernel.matrix(point[None], self.points[part])[0]
        return out
