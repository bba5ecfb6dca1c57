"""The quadratic subproblem of one round, and what its answer means for the whole problem.

At the point x, for the step d in the working set's weights and in all further variables, it is

    minimise    (g' d + d' H d / 2 + separable(v + d)) / scale
    subject to  the bounds, cones and matrix inequalities, exactly
                (f_j(v) + grad f_j(v)' d) / size <= level    for each member f_j in the working set.

Here g is the gradient of the rest of the objective, and H is the Hessian of the Lagrangian. The last rows are the cuts.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...._support.checks import Array
from ....criteria import EigenvalueForm
from ...compiling import Multipliers, Outline
from ...subproblems import ActiveSet, Answer, Curvature, MatrixInequality, Model
from ._functions import Point, matrix_inequality
from ._lagrangian import Lagrangian
from ._regularisation import damping

# Stands in for the size of a ray of zeros, by which nothing can be divided.
_LEAST_RAY_SIZE = 1e-300


class Subproblem:
    """The `model` for the weights at `columns` and some `members` of each family, with a `guess` of its active set.

    `variables` are the positions in x of the model's variables. The model's dense rows are first the outline's own, and
    then the `cuts` of each piece. `row_positions` says where the former, and then the model's cones, stand among all
    the outline's rows.
    """

    def __init__(self, lagrangian: Lagrangian, columns: Array, members: Sequence[Array], scale: float) -> None:
        self.lagrangian = lagrangian
        self.point = lagrangian.point
        self.columns = columns
        self.members = members
        self.scale = scale
        outline = lagrangian.functions.outline
        x = self.point.x
        self.variables = np.r_[columns, np.arange(outline.size, len(x))]

        rows, limits, equal, cones, self.row_positions = outline.rows_on(self.variables, x)
        self.outline_row_count = len(rows)
        # The rows that had a multiplier in the last round are likely to be tight again.
        row_multipliers = lagrangian.multipliers.rows[self.row_positions[: len(rows)]]
        tight_rows = (row_multipliers > 0) | equal
        self.cuts: list[Array] = []
        self.matrices: list[MatrixInequality] = []
        cut_limits, tight_cuts = self._add_pieces()

        origin = x[self.variables]
        lower = outline.lower[self.variables]
        upper = outline.upper[self.variables]
        reduced_costs = lagrangian.gradient[self.variables] / scale
        self.guess = ActiveSet(
            at_lower=(origin == lower) & (reduced_costs >= 0),
            at_upper=(origin == upper) & (reduced_costs <= 0),
            rows=np.r_[tight_rows, tight_cuts],
        )

        separable = None
        if outline.separable:
            separable = partial(_separable_derivatives, outline, x[: outline.size], columns, scale)
        self.model = Model(
            origin=origin,
            slope=lagrangian.objective_gradient[self.variables] / scale,
            curvature=self._damped_curvature(reduced_costs),
            lower=lower,
            upper=upper,
            rows=np.vstack([rows, *self.cuts]),
            limits=np.r_[limits, cut_limits],
            equal=np.r_[equal, np.zeros(len(cut_limits), bool)],
            cones=cones,
            matrices=self.matrices,
            separable=separable,
        )

    def _add_pieces(self) -> tuple[Array, Array]:
        """Fill `cuts` and `matrices`. Returns the limits of all the cuts, and a mask of those that may be tight."""
        functions = self.lagrangian.functions
        columns = self.columns
        count = len(columns)
        v = self.point.x[: functions.size]
        limits = [np.zeros(0)]
        tight = [np.zeros(0, bool)]
        batched_slopes = functions.batched_slopes(v, columns)
        for position, (piece, form) in enumerate(zip(functions.outline.pieces, functions.forms, strict=True)):
            members = self.members[position]
            level = count + piece.level - functions.size  # Its position among the model's variables.
            cuts = np.zeros((len(members), len(self.variables)))
            if isinstance(form, EigenvalueForm):
                self.matrices.append(matrix_inequality(piece, form, columns, v, level))
            else:
                # value + slopes @ (new_v - v) <= level, with the unknowns on the left.
                slopes = batched_slopes.get(position)
                if slopes is None:
                    slopes = form.slopes(v, members, columns)
                cuts[:, :count] = slopes / piece.size
                cuts[:, level] = -1
                values = self.point.member_values[position][members]
                limits.append(cuts[:, :count] @ v[columns] - values)
                tight.append(self.lagrangian.multipliers.pieces[position][members] > 0)
            self.cuts.append(cuts)
        return np.concatenate(limits), np.concatenate(tight)

    def _damped_curvature(self, reduced_costs: Array) -> Curvature:
        """The Lagrangian's Hessian, damped unless the quadratic model is exact."""
        lagrangian = self.lagrangian
        curvature = lagrangian.curvature(self.columns, self.scale)
        if not lagrangian.mixtures and lagrangian.functions.smooth.traits.quadratic:
            return curvature
        # A weight that its reduced cost presses against its bound is as it should be at the optimum.
        is_held = self.guess.at_lower | self.guess.at_upper
        projected_gradient = np.where(is_held, 0.0, reduced_costs)[: len(self.columns)]
        addition = damping(curvature.full_diagonal(), projected_gradient)
        return curvature._replace(diagonal=curvature.diagonal + addition)

    def target(self, answer: Answer) -> Array:
        """The whole x after the full step."""
        x = self.point.x.copy()
        x[self.variables] = answer.x
        return x

    def multipliers(self, answer: Answer) -> Multipliers:
        """The answer's multipliers for the whole outline, in the objective's units. What was left out gets zero."""
        functions = self.lagrangian.functions
        factor = self.scale
        if not answer.feasible:
            # A ray has no size of its own, so its largest entry is made that of the objective.
            ray_size = np.abs(np.r_[answer.rows, answer.cones]).max(initial=0)
            factor = self.scale / max(ray_size, _LEAST_RAY_SIZE)

        of_rows = np.zeros(len(functions.outline.cones.limits))
        of_rows[self.row_positions] = factor * np.r_[answer.rows[: self.outline_row_count], answer.cones]

        of_pieces = []
        matrix_duals = iter(answer.matrices)
        first_cut = self.outline_row_count
        for form, members, values in zip(functions.forms, self.members, self.point.member_values, strict=True):
            if isinstance(form, EigenvalueForm):
                dual = next(matrix_duals)
            else:
                of_cuts = answer.rows[first_cut : first_cut + len(members)]
                dual = np.bincount(members, of_cuts, len(values))
                first_cut += len(members)
            of_pieces.append(factor * dual)
        return Multipliers(of_rows, of_pieces)

    def predicted_gain(self, step: Array, from_feasible: bool) -> float:
        """How far the tangent of the Lagrangian is known to fall along the full step in x.

        By the subproblem's optimality conditions, that is at least d' H d. From a feasible point, and without pieces or
        a separable part, the objective's own tangent measures it too.
        """
        model_step = step[self.variables]
        gain = self.scale * float(model_step @ self.model.curvature.times(model_step))
        has_pieces = bool(self.cuts)
        if from_feasible and self.model.separable is None and not has_pieces:
            return max(gain, -float(self.lagrangian.objective_gradient @ step))
        return gain

    def rise_above_tangent(self, trial: Point, step: Array, multipliers: Multipliers) -> float:
        """How far the Lagrangian's smooth functions lie above their tangents at `trial`, which is x + step."""
        point = self.point
        size = self.lagrangian.functions.size
        rise = trial.smooth_value - point.smooth_value - self.lagrangian.smooth_gradient @ step[:size]

        # With the levels' steps at zero, a cut gives the change of its member's tangent.
        weight_step = step[self.variables]
        weight_step[len(self.columns) :] = 0
        for position, members in enumerate(self.members):
            if len(members) == 0:
                continue
            changes = trial.member_values[position][members] - point.member_values[position][members]
            shares = multipliers.pieces[position][members]
            rise += shares @ (changes - self.cuts[position] @ weight_step)
        return float(rise)


def _separable_derivatives(
    outline: Outline, v: Array, columns: Array, scale: float, new_weights: Array
) -> tuple[Array, Array]:
    """The separable part's first and second derivatives over `scale`, when the weights at `columns` are replaced."""
    moved = v.copy()
    moved[columns] = new_weights
    _, first, second = outline.separable_at(moved)
    return first[columns] / scale, second[columns] / scale
