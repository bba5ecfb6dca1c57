"""The moves that the searches over exact designs are made of."""

from itertools import combinations, pairwise
from math import comb
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from .._checks import Array, Seed, as_count, as_indices, as_rng
from .._linalg import smallest
from .._runtime import Deadline
from ..errors import InputError
from ..exact import Design, ExactCriterion, Rules
from ..exact._base import as_exact
from ..exact._rules import NEIGHBOURS

NOTHING = np.zeros(0, np.intp)
_WIDEST_ROW = 2000  # The most substitutes that a criterion without a swap table is asked about at once.


def distinct(results: list[tuple[Array, float]]) -> list[Array]:
    """The designs of results that are sorted by score, skipping mirror images, which have the same score."""
    return [results[0][0], *(b[0] for a, b in pairwise(results) if b[1] > a[1] + 1e-10 * abs(a[1]))]


class Search:
    """A criterion, its rules, and the state of one search. The first `fixed` points of a design never move."""

    def __init__(
        self,
        criterion: ExactCriterion,
        rules: Rules,
        rng: np.random.Generator,
        deadline: Deadline,
        fixed: int = 0,
    ) -> None:
        self.criterion, self.rules, self.rng, self.deadline, self.fixed = (
            criterion,
            rules,
            rng,
            deadline,
            fixed,
        )
        self.together = True  # Whether a descent may make several swaps in one step.
        self.steps = 0  # Tables of swaps, or sweeps over the design, so far.

    @classmethod
    def of(cls, criterion: Any, rules: Rules | None, rng: Seed, time_limit: float | None) -> "Search":
        """A search from a public function's arguments."""
        deadline = Deadline(time_limit)
        if rules is not None and not isinstance(rules, Rules):
            raise InputError(f"rules is {rules!r}; give exact.Rules(candidates, ...).")
        exact = as_exact(criterion) if rules is None else as_exact(criterion, rules.size, rules._places)
        return cls(exact, rules or exact._rules(), as_rng(rng), deadline)

    def start(self, start: Any) -> Array:
        """A checked design from indices, or a random one from a number of points."""
        if np.ndim(getattr(start, "indices", start)) == 0 and not isinstance(start, Design):
            return self.rules._sample(self.check_size(as_count(start, "start")), self.rng)
        design = self.permitted(start, "start")
        self.check_size(len(design))
        return design

    def permitted(self, indices: Any, name: str) -> Array:
        design = as_indices(indices, name, self.criterion.size)
        if not self.rules._holds(design):
            raise InputError(f"{name} repeats a site or breaks the rules; give a design that rules.permits.")
        return design

    def check_size(self, n: int) -> int:
        if n < self.criterion._least:
            raise InputError(
                f"n is {n}, but it takes {self.criterion._least} new point(s) to identify the trend or model. "
                "Ask for more, or simplify it."
            )
        return n

    def result(self, design: Array, **details: Any) -> Design:
        return self.criterion._design(design, stopped_early=self.deadline.hit, **details)

    def threshold(self, score: float) -> float:
        """A score counts as better only below this, so rounding cannot make a search cycle."""
        return score - 1e-11 * self.criterion._scale(score) if np.isfinite(score) else score

    def descend(self, design: Array, hope: float | None = None) -> tuple[Array, float]:
        """Swap until no single swap helps.

        With `hope`, short moves come first, and long ones are tried only if the score gets below it.
        """
        criterion, rules = self.criterion, self.rules
        score, stuck = criterion._score(design), False
        # Most good swaps are short, and a table of those alone is several times cheaper.
        wide = criterion._by_columns and rules._spatial and 3 * NEIGHBOURS * len(design) < rules.size
        while len(design) > self.fixed and not self.deadline.passed():
            near = wide and hope is not None and not stuck
            self.steps += 1 if near or not wide else 3
            if criterion._fast:
                better = self._best_swaps(design, score, rules._around(design) if near else slice(None))
            else:
                better = self._sweep(design, score)
            if stuck := better is None:
                if not near or hope is None or score > hope:
                    break
            elif better:
                design, score = better
        return design, score

    def _best_swaps(self, design: Array, score: float, columns: Array | slice) -> tuple[Array, float] | None:
        blocked, names = self.rules._blocked(design, columns), np.arange(self.rules.size)[columns]
        blocked[: self.fixed] = True
        table = self.criterion._swaps(design, columns, blocked)
        np.putmask(table, blocked, np.inf)
        goal, check = self.threshold(score), self.rules._holds
        for _ in range(self.rules._tries):
            best = table.argmin(axis=1)
            values = table[np.arange(len(design)), best]
            rows = np.argsort(values, kind="stable")[: np.count_nonzero(values < goal)]
            if not len(rows):
                return None
            # Swaps far apart barely interact, so several at once usually beat the best one alone.
            several = self._independent(design, rows, names[best])
            for chosen, needed in ((several, values[rows[0]]), (rows[:1], goal))[len(several) == 1 :]:
                trial = design.copy()
                trial[chosen] = names[best[chosen]]
                if check(trial) and (new := self.criterion._score(trial)) < needed:
                    return trial, new
            table[rows[0], best[rows[0]]] = np.inf
        return None

    def _independent(self, design: Array, rows: Array, best: Array) -> Array:
        """The rows whose swap does not head for the place of a better row's, as seen from the design."""
        if len(rows) == 1 or not (self.together and self.rules._spatial):
            return rows[:1]
        places = self.rules._places
        home = cdist(places[best[rows]], places[design], "sqeuclidean").argmin(axis=1)
        # Only the best row may leave its own neighbourhood: long jumps all aim at the same hole.
        local = home == rows
        local[rows == home[0]] = False
        local[0] = True
        return rows[local]

    def _sweep(self, design: Array, score: float) -> tuple[Array, float] | None:
        """Re-choose each point in turn: far fewer values than a table for every swap."""
        design, before, blocked = design.copy(), score, self.rules._blocked(design)
        for position in range(self.fixed, len(design)):
            columns = np.flatnonzero(~blocked[position])
            if len(columns) > _WIDEST_ROW:
                near = np.intersect1d(self.rules._nearest(design[position], _WIDEST_ROW // 2), columns)
                columns = np.union1d(near, self.rng.choice(columns, _WIDEST_ROW // 2, replace=False))
            if self.deadline.passed():
                break
            row = self.criterion._swap_row(design, position, columns)
            for slot in smallest(row, self.rules._tries):
                trial = design.copy()
                trial[position] = columns[slot]
                if row[slot] < self.threshold(score) and self.rules._holds(trial):
                    design, score, blocked = trial, row[slot], self.rules._blocked(trial)
                    break
        return (design, score) if score < before else None

    def kick(self, design: Array) -> Array:
        """A random change that descent is unlikely to undo: shake a cluster, or send points elsewhere."""
        rng, rules, design = self.rng, self.rules, design.copy()
        movable = np.arange(self.fixed, len(design))
        reach = None
        if rules._spatial and rng.random() < 0.35:
            places = rules._places[design[movable]]
            distances = ((places - places[rng.integers(len(places))]) ** 2).sum(axis=1)
            positions = movable[smallest(distances, int(rng.integers(2, 9)))]
            reach = max(6, int(rules._open.sum() / len(design) * rng.uniform(0.1, 0.6)))
        else:
            positions = rng.permutation(movable)[: rng.integers(1, 3)]
        for position in positions:
            free = rules._substitutes(design, position)
            if reach is not None:
                near = rules._nearest(design[position], reach)
                options = near[free[near]]
            else:
                options = np.flatnonzero(free)
            if len(options):
                design[position] = options[rng.integers(len(options))]
        return design

    def iterate(self, design: Array, steps: int) -> tuple[Array, float]:
        """Kick and descend for about `steps` tables, passing through slightly worse optima on the way."""
        end = self.steps + steps
        best = current = self.descend(design)
        rises: list[float] = []
        while self.steps < end and len(design) > self.fixed and not self.deadline.passed():
            self.steps += 1
            if not self.rules._holds(kicked := self.kick(current[0])):
                continue
            # The usual rise to a neighbouring optimum is the yardstick for what is only slightly worse.
            usual = float(np.median(rises[-50:])) if rises else 0.0
            trial = self.descend(kicked, current[1] + 0.5 * usual if rises else np.inf)
            if np.isfinite(trial[1]) and self.threshold(trial[1]) > current[1]:
                rises.append(trial[1] - current[1])
            if trial[1] <= current[1] + 0.25 * usual * self.rng.exponential():
                current = trial
            if trial[1] < self.threshold(best[1]):
                best = trial
        return best

    def grow(self, design: Array, n: int) -> Array | None:
        """Add the best point again and again, up to n; None if the rules leave no room."""
        while len(design) < n:
            if not len(columns := np.flatnonzero(self.rules._addable(design, n - len(design) - 1))):
                return None
            if self.deadline.passed():
                filled = self.rules._fill(design, self.rng.permutation(columns), n)
                return filled if len(filled) == n else None
            self.steps += 1
            design = np.append(design, columns[np.argmin(self.criterion._additions(design, columns))])
        return design

    def enumerate(self, base: Array, n: int, limit: int) -> Array | None:
        """The best completion of `base` to n points, if `limit` steps can try them all."""
        free, more = np.flatnonzero(self.rules._addable(base)), n - len(base)
        if (
            len(free) < more
            or comb(len(free) - 1, more - 1) * (1 if self.criterion._fast else len(free) / more) > limit
        ):
            return None
        best: tuple[float, Array | None] = (np.inf, None)
        for some in combinations(free[:-1].tolist(), more - 1):
            if self.deadline.passed():
                return None
            if not self.rules._holds(design := np.array([*base, *some], np.intp)):
                continue
            columns = np.flatnonzero(self.rules._addable(design))
            if len(columns := columns[columns > (some[-1] if some else -1)]):
                scores = self.criterion._additions(design, columns)
                if scores.min() < self.threshold(best[0]):
                    best = (scores.min(), np.append(design, columns[np.argmin(scores)]))
        return best[1]
