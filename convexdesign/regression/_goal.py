"""The D-, A- or I-criterion of a regression at any runs of a region, over all guesses of its parameters."""

import copy
from typing import Any, NamedTuple

import numpy as np

from .._support.checks import Array
from .._support.linalg import blocks, triangle_of
from ..criteria import AOptimality, Criterion, DOptimality, LinearModel, WorstCase
from ..errors import InputError
from .models import Regressors, independent_columns
from .regions import Region

_CONDITION = 1e3  # Regressors that are conditioned worse than this are whitened.
_ENTRIES = 2e6  # Of the regressors that are held at once.
_PROBES = 3000
_RARE = 0.02  # A model that is seen by a smaller share of the region may fall between the runs of a pool.


class Tangent(NamedTuple):
    """A run's sensitivity is the sum of squares of its rows times `directions` (G, m, q); `level` is their mean."""

    directions: Array
    level: float
    value: float  # Of the mean over the guesses that this is a tangent of.

    def __call__(self, rows: Array) -> Array:
        products = rows.reshape(len(rows), -1, rows.shape[-1]) @ self.directions
        return np.einsum("gkq,gkq->k", products, products).reshape(rows.shape[1], -1).sum(axis=1)


class Goal:
    """For G guesses, rows are (G, k, r, m) and matrices (G, m, m), in a `basis` in which they are well conditioned.

    The criterion is the mean of (value - shift) / scale over the guesses, or with `worst` the largest.
    """

    def __init__(self, regressors: Regressors, region: Region, kind: str) -> None:
        self.regressors, self.region, self.kind, self.shares = regressors, region, kind, regressors.shares
        self.size, count = len(regressors.names), len(self.shares)
        self.basis: Array | None = None
        self.worst, self.shift, self.scale = False, np.zeros(count), np.ones(count)
        self.prior = np.zeros((count, self.size, self.size))
        if not regressors.plain and region.ranges.any():
            region.landmarks = self._informative()
        triangles = np.stack([self._triangle(one) for one in self.rows(region.pool(_PROBES))])
        basis, sizes = np.tile(np.eye(self.size), (count, 1, 1)), np.linalg.svd(triangles, compute_uv=False)
        if max(sizes.max(), 1 / sizes.min()) > np.sqrt(_CONDITION):
            basis = self.basis = np.linalg.inv(triangles)
        self.offset = 2 * np.linalg.slogdet(basis)[1] - regressors.log_det
        self.interest = None if kind == "D" else basis if kind == "A" else self._moments()

    def _informative(self) -> Array:
        """Runs ever closer around the most telling ones, if few of the sample see a steep or narrow model."""
        region, rng, found = self.region, np.random.default_rng(0), []
        some = region.sample[:: len(region.sample) * len(self.shares) * self.size // int(_ENTRIES) + 1]
        for g, sizes in enumerate(np.abs(self.rows(some)).max(axis=(2, 3))):
            if np.mean(sizes > 1e-3 * sizes.max()) < _RARE:
                best = some[sizes.argmax()]
                for _ in range(3):
                    lengths = (
                        (region.high - region.low) * region.ranges * 10 ** rng.uniform(-8, -1.5, (_PROBES // 10, 1))
                    )
                    near = region.balanced(best + lengths * rng.normal(size=lengths.shape))
                    found.append(near := np.vstack([best, near[region.permits(near)]]))
                    best = near[np.abs(self.rows(near)[g]).max(axis=(1, 2)).argmax()]
        return np.vstack([region.landmarks, *found])

    def _triangle(self, rows: Array) -> Array:
        flat, names = rows.reshape(-1, self.size), self.regressors.names
        if not self.regressors.plain and len(kept := independent_columns(flat, range(self.size))) < self.size:
            raise InputError(
                f"No runs were found to estimate {[name for j, name in enumerate(names) if j not in kept]} beside "
                "the other parameters, at this guess. Drop them from the model, change the guess, or narrow the region."
            )
        return triangle_of(flat) / np.sqrt(len(rows))

    def _moments(self) -> Array:
        rule, triangles = self.region.quadrature(), np.zeros((len(self.shares), 0, self.size))
        for part in self.parts(len(rule)):
            rows = self.rows(rule.points[part], predicted=True) * np.sqrt(rule.weights[part])[:, None, None]
            triangles = np.stack(
                [
                    triangle_of(np.vstack([old, *new.transpose(1, 0, 2)]))
                    for old, new in zip(triangles, rows, strict=True)
                ]
            )
        return triangles

    def parts(self, count: int) -> Any:
        return blocks(count, int(_ENTRIES / (len(self.shares) * self.size)) + 1)

    def rows(self, points: Array, contrasts: Array | None = None, *, predicted: bool = False) -> Array:
        """What runs add to the information, or the gradients of their means. `contrasts` (k, b) add block effects."""
        gradients, slopes, precisions = self.regressors.parts(points)
        rows = gradients if self.basis is None else gradients @ self.basis[:, None]
        if contrasts is not None and contrasts.size:
            count, responses = rows.shape[1:3]
            shifts = (np.eye(responses)[None, :, :, None] * contrasts[:, None, None]).reshape(1, count, responses, -1)
            rows = np.concatenate([rows, np.broadcast_to(shifts, (len(rows), *shifts.shape[1:]))], axis=3)
        factors = slopes if predicted else precisions
        return rows if len(rows) == len(factors) and (factors == 1).all() else rows * factors[..., None]

    def only(self, guess: int) -> "Goal":
        one, part = copy.copy(self), slice(guess, guess + 1)
        one.regressors, one.shares = self.regressors.only(guess), np.ones(1)
        for name in ("basis", "shift", "scale", "prior", "offset", "interest"):
            setattr(one, name, None if getattr(self, name) is None else getattr(self, name)[part])
        return one

    def functions(self, width: int) -> Array | None:
        """The (G, q, width) functions whose variances are summed; block effects are of no interest."""
        return None if self.interest is None else np.pad(self.interest, [(0, 0), (0, 0), (0, width - self.size)])

    def values(self, matrices: Array) -> Array:
        """The criterion under each guess, for the model's own parameters."""
        size = self.size
        if (np.linalg.eigvalsh(matrices)[:, 0] <= 1e-13 * np.trace(matrices, axis1=1, axis2=2)).any():
            return np.full(len(matrices), np.inf)
        inverses = np.linalg.inv(matrices)[:, :size, :size]
        if self.interest is None:
            return np.linalg.slogdet(inverses)[1] + self.offset
        return np.einsum("gqm,gqm->g", self.interest @ inverses, self.interest)

    def combined(self, values: Array) -> Any:
        """Over the guesses, which are the first axis."""
        if self.worst:
            return ((values.T - self.shift) / self.scale).max(axis=-1)
        return values[0] if len(values) == 1 else self.shares @ values

    def convex(self, rows: Array, prior: Array, strict: bool = False) -> Criterion:
        """The criterion of weights on these rows. For D, block effects count as parameters unless `strict`."""
        parts, functions = [], self.functions(rows.shape[-1])
        for g, own in enumerate(rows):
            model = LinearModel(own, prior_precision=prior[g])
            part = (
                DOptimality(model, parameters=np.arange(self.size) if strict else None) + self.offset[g]
                if functions is None
                else AOptimality(model, parameters=functions[g])
            )
            parts.append((part - self.shift[g]) / self.scale[g] if self.worst else self.shares[g] * part)
        return WorstCase(parts) if self.worst else sum(parts[1:], parts[0])

    def tangent(self, own: Array, shares: Array | None = None) -> Tangent:
        """At any matrices beside the prior; of the mean over the guesses with these shares, at most the worst."""
        shares = self.shares if shares is None else shares
        roots = np.linalg.inv(np.linalg.cholesky(own + self.prior)).mT
        directions = roots if self.interest is None else roots @ (self.interest @ roots).mT
        directions = directions * np.sqrt(shares / self.scale)[:, None, None]
        value = shares @ ((self.values(own + self.prior) - self.shift) / self.scale)
        return Tangent(directions, float(np.vdot(own @ directions, directions)), float(value))

    def efficiency(self, value: float, bound: float) -> float:
        """Of a design with this value, if none is below the bound."""
        return min(float(np.exp((bound - value) / self.size) if self.kind == "D" else max(bound, 0) / value), 1.0)

    def tolerance_scale(self, value: float) -> float:
        return float(self.size if self.kind == "D" else value)


def information(rows: Array, weights: Array | float = 1.0) -> Array:
    flat = (rows * np.sqrt(np.reshape(weights, (-1, 1, 1)))).reshape(
        len(rows), rows.shape[1] * rows.shape[2], rows.shape[3]
    )
    return flat.mT @ flat
