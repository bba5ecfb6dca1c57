"""Runs whose settings change one factor at a time, in the terms that the search engine takes."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array
from ..search import ExactCriterion, State
from ._goal import Goal, information
from .regions import Moves

_RIDGE = 1e-8  # Of the information of one run. It gives singular designs a slope towards full rank.
_UPDATES = 60  # Of an inverse before it is computed anew.
_VIOLENT = 50  # An update that changes the determinant by more than this factor loses too many digits.


class Settings(ExactCriterion):
    """A design is an (n, d) array of settings, and a run's candidates are its neighbours and some `jumps`.

    Run i has the block `contrasts[i]`. `prior` is the information of the runs that do not move, and all information
    is divided by `total`. With `step`, ranges move by that share and not to their levels.
    """

    def __init__(
        self,
        goal: Goal,
        moves: Moves,
        jumps: Array,
        contrasts: Array,
        prior: Array,
        total: int,
        step: float | None = None,
    ) -> None:
        self.goal, self.moves, self.jumps, self.contrasts, self.total, self.step = (
            goal,
            moves,
            jumps,
            contrasts,
            total,
            step,
        )
        self.prior, self.functions = prior, goal.functions(prior.shape[-1])
        self.size = moves.around(goal.region.sample[:1], step).shape[1] + len(jumps)

    def stepping(self, step: float) -> "Settings":
        return Settings(self.goal, self.moves, self.jumps[:0], self.contrasts, self.prior, self.total, step)

    def value(self, indices: ArrayLike) -> float:
        return self.search_state(np.asarray(indices)).score

    def search_state(self, indices: Array) -> "Placed":
        return Placed(self, indices, self.goal.rows(indices, self.contrasts), _Options(self, len(indices)))


class _Options:
    """Each run's candidates and their rows. A model is asked about all the runs that have moved in one call."""

    def __init__(self, settings: Settings, n: int) -> None:
        self.settings, self.homes = settings, np.full((n, len(settings.goal.region.low)), np.nan)
        self.known: list[Any] = [None] * n

    def of(self, design: Array, position: int) -> tuple[Array, Array, Array]:
        """The (K, d) candidates, their rows, and which of them are no move."""
        if self.homes[position].tobytes() != design[position].tobytes():
            own, stale = (
                self.settings,
                np.flatnonzero((self.homes != design).any(axis=1) | (np.arange(len(design)) == position)),
            )
            points = own.moves.around(design[stale], own.step)
            points = np.concatenate([points, np.broadcast_to(own.jumps, (len(stale), *own.jumps.shape))], axis=1)
            rows = own.goal.rows(points.reshape(-1, design.shape[1]), np.repeat(own.contrasts[stale], own.size, axis=0))
            rows = np.ascontiguousarray(rows).reshape(len(rows), len(stale), own.size, *rows.shape[2:])
            same, self.homes[stale] = (points == design[stale, None]).all(axis=2), design[stale]
            for i, run in enumerate(stale.tolist()):
                self.known[run] = points[i], rows[:, i].copy(), same[i]
        return self.known[position]


class Placed(State):
    """The inverse information of a design, which a move updates by Woodbury's formula."""

    scoring = "rows"

    def __init__(self, settings: Settings, indices: Array, rows: Array, options: _Options, known: Any = None) -> None:
        super().__init__(settings, indices)
        self.settings, self.rows, self.options, self._last = settings, rows, options, (-1, np.zeros(0), np.zeros(0))
        self._offered: Any = None
        found: tuple[Array, Array, int] = known or self._computed()
        self.inverse, self.values, self.age = found
        self.score = float(settings.goal.combined(self.values))

    def _computed(self) -> tuple[Array, Array, int]:
        own, functions = self.settings, self.settings.functions
        matrix = information(self.rows) + own.prior
        inverse = np.linalg.inv(matrix := matrix + _RIDGE * np.eye(matrix.shape[-1]))
        if functions is None:
            return inverse, own.goal.offset - np.linalg.slogdet(matrix / own.total)[1], 0
        return inverse, own.total * np.einsum("gqm,gqm->g", functions @ inverse, functions), 0

    @property
    def scale(self) -> float:
        return self.settings.goal.tolerance_scale(self.score)

    def swaps(self, positions: slice, columns: Array | slice, blocked: Array) -> Array:
        _, new, same = self.options.of(self.indices, position := positions.start)
        exchange = _one_response if new.shape[2] == 1 else _several_responses
        ratios, falls = exchange(self.inverse, new, self.rows[:, position], self.settings.functions)
        usable = ratios > 1e-9
        ratios = np.where(usable, ratios, 1.0)
        values = self.values[:, None] - (np.log(ratios) if falls is None else self.settings.total * falls / ratios)
        self._last = position, values, ratios
        useless = same | ~(usable if falls is None else usable & (values > 0)).all(axis=0)
        return np.where(useless, np.inf, self.settings.goal.combined(values))[None]

    def with_candidate(self, position: int, column: int) -> Array:
        """The design in which a run has made one of the moves that were last scored."""
        points, rows, _ = self.options.of(self.indices, position)
        design = self.indices.copy()
        design[position] = points[column]
        self._offered = design, position, column, rows[:, column]
        return design

    def moved(self, indices: Array) -> "Placed":
        if self._offered is None or indices is not self._offered[0] or self._last[0] != self._offered[1]:
            return self.settings.search_state(indices)
        (_, position, column, new), (_, values, ratios), rows = self._offered, self._last, self.rows.copy()
        old, rows[:, position] = self.rows[:, position], new
        if self.age >= _UPDATES or not all(1 / _VIOLENT < one < _VIOLENT for one in ratios[:, column].tolist()):
            return Placed(self.settings, indices, rows, self.options)
        both = np.concatenate([new, old], axis=1)
        images = both @ self.inverse
        inverse = self.inverse - images.mT @ (np.linalg.inv(images @ both.mT + _signs(new.shape[1])) @ images)
        return Placed(self.settings, indices, rows, self.options, (inverse, values[:, column], self.age + 1))


@cache
def _signs(responses: int) -> Array:
    return np.diag(np.repeat([1.0, -1.0], responses))


def _one_response(inverse: Array, new: Array, old: Array, functions: Array | None) -> tuple[Array, Array | None]:
    """The (G, K) ratios of determinants, and the falls of the trace times those."""
    images, image = (new := new[:, :, 0]) @ inverse, old @ inverse
    gain, loss, cross = 1 + np.vecdot(images, new), 1 - np.vecdot(image, old), np.vecdot(images, old)
    ratios = gain * loss + cross * cross
    if functions is None:
        return ratios, None
    images, image = images @ functions.mT, image @ functions.mT
    return ratios, loss * np.vecdot(images, images) + 2 * cross * np.vecdot(images, image) - gain * np.vecdot(
        image, image
    )


def _several_responses(inverse: Array, new: Array, old: Array, functions: Array | None) -> tuple[Array, Array | None]:
    both, signs = np.concatenate([new, np.broadcast_to(old[:, None], new.shape)], axis=2), _signs(new.shape[2])
    images = both @ inverse[:, None]
    ratios = np.linalg.det(core := images @ both.mT + signs) * (-1) ** new.shape[2]
    if functions is None:
        return ratios, None
    images, core = images @ functions.mT[:, None], np.where((ratios > 1e-9)[..., None, None], core, signs)
    return ratios, ratios * np.trace(np.linalg.solve(core, images @ images.mT), axis1=2, axis2=3)
