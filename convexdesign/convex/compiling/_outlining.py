"""Building an `Outline` from the parts of an objective and the constraints.

CVXPY compiles only what has no better form: the constraints that are not linear in the weights alone, and the `rest`
of the objective. The variables x are laid out as

    the weights v | the other columns of CVXPY's compiled form | a level for each kinked part of the objective
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.cvxpy_internals import AddExpression, Compilation
from ..._support.linalg import stacked
from ...criteria import Weighted
from ..subproblems import Cones
from ._outline import Outline
from ._parts import Parts
from ._polytope import Polytope
from ._rewriting import Piece, Rewriter, usual_size
from ._types import DenseOrSparse, Dual
from ._units import in_basis

# The kinds of row, in the order in which `Cones` holds them.
_EQUALITY = 0
_INEQUALITY = 1
_PROPER_CONE = 2


class _CompiledConstraints(NamedTuple):
    """Constraints in Clarabel's standard form, with the weights in the leading columns."""

    cones: Cones
    # The column of each of the scalar variables that were asked for.
    columns: dict[cp.Variable, int]
    # Takes x and the rows' multipliers, and sets the values of the CVXPY variables and constraints.
    unpack: Callable[[Array, Array], None]


def outline_of(
    parts: Parts,
    general: dict[int, cp.Constraint],
    *,
    polytope: Polytope,
    rewriter: Rewriter,
    basis: DenseOrSparse,
    reference: Array,
    rest_scale: float,
) -> Outline:
    """Return the outline of a problem in v, where w = basis @ v.

    `general` holds the constraints that are not in the scaled `polytope`, by their positions in the declaration.
    `reference` is a usual v, and `rest_scale` is the usual size of the objective, by which its rest is divided.
    """
    size = len(reference)
    units = basis.diagonal()

    rewritten = {position: rewriter.rewritten(item) for position, item in general.items()}
    constraints = [item.copy for item in rewritten.values()]
    rest_levels = []
    if parts.rest:
        # The rest becomes a constraint too: a level above it is minimised in its place.
        rest_level = cp.Variable()
        rest = AddExpression([rewriter(term) for term in parts.rest])
        constraints.append(rest / rest_scale <= rest_level)
        rest_levels.append(rest_level)
    levels = rest_levels + [piece.variable for piece in rewriter.pieces]
    compiled = _compile(rewriter.v, constraints + rewriter.hidden, levels)

    compiled_width = compiled.cones.matrix.shape[1]
    width = compiled_width + len(parts.kinked)
    cost = np.r_[parts.cost @ basis, np.zeros(width - size)]
    for rest_level in rest_levels:
        cost[compiled.columns[rest_level]] = rest_scale

    pieces = [Piece(piece.criterion, compiled.columns[piece.variable], piece.size) for piece in rewriter.pieces]
    # A kinked part is likewise minimised through a level above it.
    for level, (factor, criterion) in enumerate(parts.kinked, start=compiled_width):
        criterion_of_v = criterion.restricted_to(np.arange(size), np.zeros(size), units)
        piece = Piece(criterion_of_v, level, usual_size(criterion_of_v, reference))
        pieces.append(piece)
        cost[level] = factor * piece.size

    lower = np.r_[polytope.box.lower, np.full(width - size, -np.inf)]
    upper = np.r_[polytope.box.upper, np.full(width - size, np.inf)]
    separable = [term._replace(factors=term.factors * units[term.columns]) for term in parts.separable]
    for term in separable:
        term.tighten(lower, upper)

    cones, wide_places, compiled_places = _with_wide_rows(compiled.cones, polytope, width)

    def unpack(x: Array, multipliers: Array) -> dict[int, Dual]:
        compiled.unpack(x, multipliers[compiled_places])
        rewriter.read_back()
        return {position: item.dual() for position, item in rewritten.items()}

    return Outline(
        polytope=polytope,
        smooth=in_basis(Weighted(parts.smooth), basis),
        separable=separable,
        cost=cost,
        constant=parts.constant,
        lower=lower,
        upper=upper,
        cones=cones,
        pieces=pieces,
        linear_rows=wide_places,
        unpack=unpack,
    )


def _compile(v: cp.Variable, constraints: list[cp.Constraint], scalars: Sequence[cp.Variable]) -> _CompiledConstraints:
    """Have CVXPY put constraints into Clarabel's standard form, and find the columns of some scalar variables."""
    if not constraints:
        no_rows = Cones(sparse.csc_array((0, v.size)), np.zeros(0), 0, 0)
        return _CompiledConstraints(no_rows, {}, lambda x, multipliers: None)

    # The objective only makes sure that these variables get columns.
    problem = cp.Problem(cp.Minimize(v[0] + sum(scalars)), constraints)
    compilation = Compilation(problem, cp.CLARABEL, {})
    data = compilation.data

    # Column j of x is CVXPY's column order[j].
    width = data["A"].shape[1]
    weight_columns = compilation.columns_of(v)
    order = np.r_[weight_columns, np.delete(np.arange(width), weight_columns)]
    place_in_x = np.argsort(order)
    matrix = sparse.csc_array(data["A"])[:, order]
    matrix.eliminate_zeros()
    columns = {variable: int(place_in_x[compilation.columns_of(variable)[0]]) for variable in scalars}

    def unpack(x: Array, multipliers: Array) -> None:
        compilation.unpack_point(x[place_in_x], multipliers)

    sizes = data["dims"]
    cones = Cones(matrix, data["b"], sizes.zero, sizes.nonneg, sizes.soc, _clarabel_only_cones(compilation))
    return _CompiledConstraints(cones, columns, unpack)


def _clarabel_only_cones(compilation: Compilation) -> list[object]:
    """Return the cones that follow the second-order ones, as Clarabel names them and in the order of their rows."""
    sizes = compilation.data["dims"]
    cones = [clarabel.PSDTriangleConeT(order) for order in sizes.psd]
    cones += [clarabel.ExponentialConeT() for _ in range(sizes.exp)]
    cones += [clarabel.PowerConeT(power) for power in sizes.p3d]
    cones += [clarabel.GenPowerConeT(powers, 1) for powers in getattr(sizes, "pnd", [])]
    return cones


def _with_wide_rows(compiled: Cones, polytope: Polytope, width: int) -> tuple[Cones, Array, Array]:
    """Join the polytope's wide rows to the compiled ones, on `width` variables.

    Return all the rows, the places of the wide rows among them, and the places of the compiled rows.
    """
    wide = ~polytope.single
    wide_equal = polytope.equal[wide]
    wide_kinds = np.where(wide_equal, _EQUALITY, _INEQUALITY)
    compiled_kinds = np.full(len(compiled.limits), _PROPER_CONE)
    compiled_kinds[: compiled.zeros + compiled.signs] = _INEQUALITY
    compiled_kinds[: compiled.zeros] = _EQUALITY
    # A stable sort keeps the rows of each cone together and in their order.
    order = np.argsort(np.r_[wide_kinds, compiled_kinds], kind="stable")

    matrices = [sparse.csr_array(polytope.matrix[wide]), sparse.csr_array(compiled.matrix)]
    for matrix in matrices:
        matrix.resize(matrix.shape[0], width)
    cones = compiled._replace(
        matrix=sparse.csc_array(stacked(matrices)[order]),
        limits=np.r_[polytope.limits[wide], compiled.limits][order],
        zeros=compiled.zeros + int(wide_equal.sum()),
        signs=compiled.signs + int((~wide_equal).sum()),
    )
    places = np.argsort(order)
    wide_count = len(wide_kinds)
    return cones, places[:wide_count], places[wide_count:]
