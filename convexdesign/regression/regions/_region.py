"""A region of runs: its factors, its conditions, and points that stand for it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import linalg, optimize

from ..._support.checks import Array
from ..._support.linalg import independent_rows
from ...errors import InfeasibleError, InputError
from ...io import Table
from ...space import Measure, Uniform, as_points
from ._factors import Factor, as_columns, settings_of
from ._where import Where

_LISTED = 5000  # Combinations of levels that are simply listed; 200 times as many under conditions, which thin them.
_SAMPLE = 2**14  # Points that stand for the region in a mean. Their error is near 1e-4 in a box.
_DRAWS = 2**18  # Draws before a region counts as too thin for rejection.
_WALK = 40  # Random steps for each factor, which spread a few points of a thin region over it.


class Region:
    """`candidates` (N, d) list a finite region, and `rows` are their positions in the user's list, if there is one."""

    def __init__(self, factors: Sequence[Factor], where: Any = None, listed: Array | None = None) -> None:
        self.factors, self.names, self.where = factors, [one.name for one in factors], Where(where, factors)
        self.low, self.high = np.array([(one.low, one.high) for one in factors], float).T
        self.ranges = np.array([one.levels is None for one in factors])
        self.constrained = bool(self.where.given)
        self.rows: Array | None = None
        self.shares: Array | None = None
        self.landmarks = np.zeros((0, len(factors)))  # Further runs that every pool holds.
        self._pools: dict[int, Array] = {}
        levels = [one.levels for one in factors if one.levels is not None]
        self.candidates = listed
        if listed is None and not self.ranges.any() and math.prod(map(len, levels)) <= _LISTED * 200**self.constrained:
            self.candidates = _product(levels)
        if self.candidates is not None:
            if not len(kept := np.flatnonzero(self.where.holds(self.candidates))):
                raise self._empty()
            self.candidates, self.rows = self.candidates[kept], None if listed is None else kept

    def _empty(self) -> InfeasibleError:
        return InfeasibleError(f"The region is empty: no run was found that meets where={self.where.given}. Loosen it.")

    def permits(self, points: Array) -> Array:
        return ((points >= self.low) & (points <= self.high)).all(axis=1) & self.where.holds(points)

    @cached_property
    def _solved(self) -> tuple[Array, Array, Array]:
        """The ranges that the equalities determine, and the affine map from a point to their correction."""
        rows, limits = self.where.rows[self.where.equal], self.where.limits[self.where.equal]
        scaled = rows * (self.high - self.low) * self.ranges
        if not scaled.any():
            return np.zeros(0, np.intp), np.zeros((len(self.low), 0)), np.zeros(0)
        kept = independent_rows(scaled / np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300))
        pivots = linalg.qr(scaled[kept], pivoting=True)[2][: len(kept)]
        inverse = np.linalg.inv(rows[kept][:, pivots])
        return pivots, -(inverse @ rows[kept]).T, inverse @ limits[kept]

    def balanced(self, points: Array) -> Array:
        """The points, with some ranges changed to meet the equalities."""
        pivots, matrix, offset = self._solved
        if len(pivots):
            points = points.copy()
            points[:, pivots] += points @ matrix + offset
        return np.clip(points, self.low, self.high)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Moves that keep the equalities, along an axis or a linear condition; and the range that each moves by 1."""
        unit, (pivots, matrix, _) = np.eye(len(self.low)), self._solved
        found = [(j, unit[j].copy()) for j in np.flatnonzero(self.ranges)]
        for row in self.where.rows:
            found += [
                (i, unit[i] - unit[j] * row[i] / row[j]) for i, j in combinations(np.flatnonzero(row * self.ranges), 2)
            ]
        distinct: dict[bytes, tuple[int, Array]] = {}
        for _, direction in found:
            direction[pivots] += direction @ matrix
            direction[np.abs(direction) < 1e-12] = 0
            if direction.any():
                direction /= direction[lead := int(np.flatnonzero(direction)[0])]
                distinct.setdefault((direction.astype(np.float32) + 0).tobytes(), (lead, direction))
        leads = np.array([lead for lead, _ in distinct.values()], np.intp)
        return np.reshape([one for _, one in distinct.values()], (-1, len(unit))), leads

    def reach(self, points: Array, directions: Array) -> tuple[Array, Array]:
        """How far each of k points can go back and forth along each of K directions, within the linear conditions."""
        unit, unequal = np.eye(len(self.low)), ~self.where.equal
        rows = np.vstack([unit, -unit, self.where.rows[unequal]])
        slack = np.maximum(np.r_[self.high, -self.low, self.where.limits[unequal]] - points @ rows.T, 0)
        rates = rows @ directions.T
        rates[np.abs(rates) < 1e-12 * (np.abs(rows) @ np.abs(directions.T))] = 0
        ends = np.full((2, len(points), len(directions)), np.inf)
        for room, rate in zip(slack.T, rates, strict=True):
            for end, moving in zip(ends, (rate < 0, rate > 0), strict=True):
                end[:, moving] = np.minimum(end[:, moving], room[:, None] / np.abs(rate[moving]))
        return -ends[0], ends[1]

    def _placed(self, shares: Array) -> Array:
        """Points of the unit cube as settings."""
        points = self.low + shares * (self.high - self.low)
        for j, factor in enumerate(self.factors):
            if (levels := factor.levels) is not None:
                points[:, j] = levels[np.minimum(shares[:, j] * len(levels), len(levels) - 1).astype(np.intp)]
        return self.balanced(points)

    def _cube(self, count: int) -> Array:
        return Uniform(np.zeros(len(self.low)), 1.0).sample(count).points

    @cached_property
    def sample(self) -> Array:
        """Points spread evenly over the region."""
        if self.candidates is not None:
            return self.candidates
        for count in (_SAMPLE, _DRAWS):
            points = self._placed(self._cube(count))
            if len(points := points[self.permits(points)]) >= _SAMPLE // 2:
                return points[:_SAMPLE]
        if len(points) >= _SAMPLE // 8:
            return points
        return self._walked(points if len(points) else self._central())

    def _central(self) -> Array:
        """For some combinations of levels, a point deep inside the linear conditions."""
        where, width, found = self.where, (self.high - self.low) * self.ranges, []
        corners = np.unique(np.where(self.ranges, self.low, self._placed(self._cube(64))), axis=0)
        rows, unit = where.rows * width, np.eye(len(width))
        sizes = np.linalg.norm(rows, axis=1) + 1e-300
        rows = np.c_[rows / sizes[:, None], ~where.equal * rows.any(axis=1)]
        box = optimize.LinearConstraint(
            np.c_[np.r_[unit, -unit], np.ones(2 * len(unit))], ub=np.repeat([1, 0], len(unit))
        )
        for corner in corners if len(rows) else ():
            limits = np.clip((where.limits - where.rows @ corner) / sizes, -1e9, 1e9)
            held = optimize.LinearConstraint(rows, np.where(where.equal, limits, -np.inf), limits)
            if (best := optimize.milp(np.r_[np.zeros(len(unit)), -1], constraints=[box, held]).x) is not None:
                found.append(corner + width * best[:-1])
        points = self.balanced(np.reshape(found, (-1, len(width))))
        if not len(points := points[self.permits(points)]):
            raise self._empty()
        return points

    def _walked(self, points: Array) -> Array:
        """Hit and run, which leaves the uniform law as it is."""
        rng, directions = np.random.default_rng(0), self.directions[0]
        points = points[np.arange(_SAMPLE // 4) % len(points)]
        for step in range(_WALK * len(self.low)):
            if step % 4 or self.ranges.all():
                if not len(directions):
                    continue
                back, forth = self.reach(points, direction := directions[[rng.integers(len(directions))]])
                trial = self.balanced(points + (back + (forth - back) * rng.random(back.shape)) * direction)
            else:
                trial, j = points.copy(), rng.choice(np.flatnonzero(~self.ranges))
                trial[:, j] = rng.choice(np.asarray(self.factors[j].levels), len(points))
                trial = self.balanced(trial)
            points = np.where(self.permits(trial)[:, None], trial, points)
        return points

    def quadrature(self) -> Measure:
        """A rule for means over the region: Gauss's in a box of few dimensions, else the sample."""
        combined = math.prod(len(one.levels) for one in self.factors if one.levels is not None)
        count = min(int((2 * _SAMPLE / combined) ** (1 / max(self.ranges.sum(), 1))), 500)
        if self.candidates is not None or self.constrained or count < 3:
            return Measure(self.sample, self.shares).normalized()
        nodes, weights = np.polynomial.legendre.leggauss(count)
        axes = [
            one.low + (one.high - one.low) * (nodes + 1) / 2 if one.levels is None else one.levels
            for one in self.factors
        ]
        shares = _product([weights if one.levels is None else np.ones(len(one.levels)) for one in self.factors])
        return Measure(_product(axes), shares.prod(axis=1)).normalized()

    def pool(self, count: int) -> Array:
        """Points where optima tend to lie: anywhere, at corners and middles, and ever closer to an end or 0."""
        if count not in self._pools:
            self._pools[count] = self._new_pool(count) if self.candidates is None else self.candidates
        return np.vstack([self._pools[count], self.landmarks]) if len(self.landmarks) else self._pools[count]

    def _new_pool(self, count: int) -> Array:
        cube = self._cube(count)
        middles = np.linspace(0, 0.7, count)[:, None]  # With many factors, good runs have few of them at the middle.
        coarse = np.where(np.abs(cube - 0.5) < middles**2, 0.5, np.round(cube))
        close = 10.0 ** (-16 * np.abs(cube - 0.5)) * np.sign(cube - 0.5)
        zero = np.clip(-self.low / np.maximum(self.high - self.low, 1e-300), 0, 1)
        shares = [
            coarse,
            close[: count // 8] % 1,
            np.clip(zero + close[: count // 8], 0, 1),
        ]
        points = self._placed(np.vstack(shares))
        if len(self.where.rows) and len(self.directions[0]):
            corners = self._cornered(self.sample[: count // 3])
            points = np.vstack([points, corners, np.where(self.ranges, (corners + corners[::-1]) / 2, corners)])
        return np.unique(np.vstack([points[self.permits(points)], self.sample[: count // 3]]), axis=0)

    def _cornered(self, points: Array) -> Array:
        """Each point pushed as far as the linear conditions let it go, towards a random side."""
        directions, rows = self.directions[0], np.arange(len(points))
        rises = (
            np.random.default_rng(0).normal(size=points.shape) / np.maximum(self.high - self.low, 1e-300) @ directions.T
        )
        for _ in range(2 * self.ranges.sum()):
            lengths = np.where(rises > 0, *self.reach(points, directions)[::-1])
            best = (lengths * rises).argmax(axis=1)
            points = self.balanced(points + lengths[rows, best, None] * directions[best])
        return points

    def _centroid(self) -> Array:
        """The mean of the corners, as is usual for a mixture."""
        corners = self._cornered(self.sample[:1000]) if len(self.directions[0]) else self.sample
        places = np.round((corners - self.low) / np.maximum(self.high - self.low, 1e-300), 6)
        return corners[np.unique(places[:, self.where.rows.any(axis=0)], axis=0, return_index=True)[1]].mean(axis=0)

    def centres(self, count: int) -> Array:
        """The middle of the numeric factors, or the nearest run to it, at each combination of categories in turn."""
        sample, numeric = self.sample, np.array([not one.labels for one in self.factors])
        middle, groups = (self.low + self.high) / 2, np.unique(sample[:, ~numeric], axis=0)
        width, found = np.maximum(self.high - self.low, 1e-300), []
        for group in _in_turn(groups, count):
            near, point = sample[(sample[:, ~numeric] == group).all(axis=1)], middle.copy()
            point[~numeric] = group
            if (tied := self.where.rows[self.where.equal].any(axis=0)).any():
                point[tied] = self._centroid()[tied]
            nearest = near[
                np.argmin(
                    (((near - (point if self.permits(point[None])[0] else near.mean(axis=0))) / width) ** 2).sum(axis=1)
                )
            ]
            trials = self.balanced(np.where(self.ranges, [point, near.mean(axis=0), nearest], nearest))
            found.append(trials[np.argmax(self.permits(trials))])
        return np.reshape(found, (count, len(middle)))


def _in_turn(groups: Array, count: int) -> Array:
    """Each row is one of those that were taken least, and has the levels that were."""
    taken, shared, order = np.zeros(len(groups)), np.zeros(len(groups)), []
    for _ in range(count):
        order.append(best := np.lexsort([shared, taken])[0])
        taken[best] += 1
        shared += (groups == groups[best]).sum(axis=1)
    return groups[np.array(order, np.intp)]


def _product(axes: Sequence[Array]) -> Array:
    points = np.zeros((1, 0))
    for axis in axes:
        points = np.c_[np.repeat(points, len(axis), axis=0), np.tile(axis, len(points))]
    return points


def as_region(
    given: Any,
    where: Any,
    named: Callable[[int], list[str]],
    used: Callable[[list[str]], list[str]],
    categorical: Callable[[str], bool],
) -> Region:
    """`named` gives names to d nameless axes, `used` picks factors among columns, `categorical` among numbers."""
    if isinstance(given, Uniform):
        sides = zip(named(given.dim), given.lower, given.upper, strict=True)
        return Region([Factor(name, float(low), float(high)) for name, low, high in sides], where)
    if isinstance(given, Mapping):
        if not given:
            raise InputError("region has no factor; give some, such as {'temp': Uniform(20, 80)}.")
        return Region([Factor.of(name, levels, categorical(str(name))) for name, levels in given.items()], where)
    if (columns := as_columns(given)) is None:
        points = as_points(given, "region")
        columns = dict(zip(named(points.shape[1]), points.T, strict=True))
    elif isinstance(columns, Table):
        columns = {name: columns.column(name) for name in used(columns.factor_columns())}
        if not columns:
            raise InputError("The file has no column but identifiers. Give it one for each factor.")
    factors = [
        Factor.of(name, columns[name], categorical(str(name)))
        for name in columns
        if str(name) in used(list(map(str, columns)))
    ]
    region = Region(factors, where, settings_of(columns, factors, "region"))
    region.shares = given.weights[region.rows] if isinstance(given, Measure) else None
    return region
