"""One subproblem of Newton's method: the quadratic model on a working set, and what its answer means."""

from collections.abc import Sequence

import numpy as np

from ...._support.checks import Array
from ....criteria import Eigenvalue
from ...compiling import Multipliers
from ...subproblems import Answer, Model
from ._lagrangian import Lagrangian, Point, matrix_inequality
from ._on_simplex import damping


class Step:
    """The model in the weights at `columns` and all further variables, with the tangents of some family `members`."""

    def __init__(self, lagrangian: Lagrangian, columns: Array, members: Sequence[Array], scale: float) -> None:
        functions, self.point, multipliers = lagrangian.functions, lagrangian.point, lagrangian.multipliers
        outline, size, x = functions.outline, functions.size, self.point.x
        self.lagrangian, self.members, self.scale, v, count = lagrangian, members, scale, x[:size], len(columns)
        self.variables = variables = np.r_[columns, np.arange(size, len(x))]
        rows, limits, equal, cones, self.places = outline.rows_on(variables, x)
        self.stated, self.cuts, matrices = len(rows), [], []
        tight = [(multipliers.rows[self.places[: len(rows)]] > 0) | equal]
        for (piece, form), some, values, dual in zip(
            functions.pieces, members, self.point.members, multipliers.pieces, strict=True
        ):
            level, cut = count + piece.level - size, np.zeros((len(some), len(variables)))
            if isinstance(form, Eigenvalue):
                matrices.append(matrix_inequality(piece, form, columns, v, level))
            else:
                cut[:, :count], cut[:, level] = form.slopes(v, some, columns) / piece.size, -1
                limits = np.r_[limits, cut[:, :count] @ v[columns] - values[some]]
                tight.append(dual[some] > 0)
            self.cuts.append(cut)
        curvature, slope = lagrangian.curvature(columns, scale), lagrangian.slope[variables] / scale
        low = (x[variables] == outline.lower[variables]) & (slope >= 0)
        high = (x[variables] == outline.upper[variables]) & (slope <= 0)
        if lagrangian.terms or not functions.smooth.traits.quadratic:
            wrong = np.where(low | high, 0.0, slope)[:count]
            curvature = curvature._replace(diagonal=curvature.diagonal + damping(curvature.own(), wrong))

        def separable(moved: Array) -> tuple[Array, Array]:
            full = v.copy()
            full[columns] = moved
            _, first, second = outline.separable_at(full)
            return first[columns] / scale, second[columns] / scale

        self.model = Model(
            x[variables],
            lagrangian.objective[variables] / scale,
            curvature,
            outline.lower[variables],
            outline.upper[variables],
            np.vstack([rows, *self.cuts]),
            limits,
            np.r_[equal, np.zeros(len(limits) - len(equal), bool)],
            cones,
            matrices,
            separable if outline.separable else None,
        )
        self.guess = low, high, np.concatenate(tight)

    def multipliers(self, answer: Answer) -> Multipliers:
        functions = self.lagrangian.functions
        factor = (
            self.scale
            if answer.feasible
            else self.scale / max(np.abs(np.r_[answer.rows, answer.cones]).max(initial=0), 1e-300)
        )
        rows, start, matrices, pieces = (
            np.zeros(len(functions.outline.cones.limits)),
            self.stated,
            iter(answer.matrices),
            [],
        )
        rows[self.places] = factor * np.r_[answer.rows[: self.stated], answer.cones]
        for form, some, values in zip(functions.forms, self.members, self.point.members, strict=True):
            shares = answer.rows[start : (start := start + len(some))]
            pieces.append(
                factor * (next(matrices) if isinstance(form, Eigenvalue) else np.bincount(some, shares, len(values)))
            )
        return Multipliers(rows, pieces)

    def target(self, answer: Answer) -> Array:
        x = self.point.x.copy()
        x[self.variables] = answer.x
        return x

    def gain(self, direction: Array, feasible: bool) -> float:
        """What a whole step is to gain, before curvature takes its share."""
        moved = direction[self.variables]
        bend = self.scale * float(moved @ self.model.curvature.times(moved))
        falls = feasible and not self.model.separable and not self.cuts
        return max(bend, -float(self.lagrangian.objective @ direction)) if falls else bend

    def curved(self, trial: Point, moved: Array, multipliers: Multipliers) -> float:
        """How far the Lagrangian's smooth functions have risen above their tangents."""
        size = self.lagrangian.functions.size
        rise, own = trial.smooth - self.point.smooth - self.lagrangian.own @ moved[:size], moved[self.variables].copy()
        own[len(self.model.curvature.diagonal) :] = 0
        for some, cut, dual, new, old in zip(
            self.members, self.cuts, multipliers.pieces, trial.members, self.point.members, strict=True
        ):
            rise += dual[some] @ (new[some] - old[some] - cut @ own) if len(some) else 0
        return float(rise)
