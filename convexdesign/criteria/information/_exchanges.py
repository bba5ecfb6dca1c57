"""What exchanging one run for another does to det M and to tr(K' M^-1 K), without a new factorisation.

Let a and b be the (r, m) observations of the run that goes and of the run that comes. Moving the amount t gives
M + U' S U, with U = [a; b] and S = diag(-t, t). With the small matrix C = I + S U M^-1 U':

    the determinant is multiplied by   det C                            (the matrix determinant lemma)
    the trace changes by               -tr(C^-1 S U M^-1 K K' M^-1 U')  (Woodbury's identity)
    the inverse changes by             -M^-1 U' C^-1 S U M^-1           (the same)

For one response C is 2 x 2, and these are the formulas of Fedorov's exchange algorithm. All arrays may have leading
axes, for many models at once.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array

# An exchange that leaves no more than this share of the determinant has lost a direction.
SINGULAR_RATIO = 1e-11


class Sides(NamedTuple):
    """The observations U of k runs as two (..., k r, q) arrays, such that U M^-1 U' = left @ right'.

    With a root R of M^-1 both are U R. With the inverse itself they are U M^-1 and U.
    """

    left: Array
    right: Array
    responses: int  # r


def observation_rows(factors: Array) -> Array:
    """(..., k, r, m) observations of k runs as (..., k r, m) rows."""
    shape = factors.shape
    return factors.reshape(*shape[:-3], shape[-3] * shape[-2], shape[-1])


def sides_by_root(factors: Array, roots: Array) -> Sides:
    products = observation_rows(factors) @ roots
    return Sides(products, products, factors.shape[-2])


def sides_by_inverse(factors: Array, inverses: Array) -> Sides:
    rows = observation_rows(factors)
    return Sides(rows @ inverses, rows, factors.shape[-2])


def as_column(amounts: Array) -> Array | float:
    """(s,) amounts as `exchange_tables` takes them. Equal ones become a number, which saves passes over a table."""
    if len(amounts) and (amounts == amounts[0]).all():
        return float(amounts[0])
    return amounts[:, None]


def exchange_tables(
    removed: Sides, added: Sides, amounts: Array | float, projection: Array | None = None
) -> tuple[Array, Array]:
    """Two (..., s, t) tables for s removed and t added runs: det C, and det C times the change of the trace.

    `amounts` is a number or (s, 1). `projection` is the P for which left @ P = U M^-1 K; without it, the second table
    is empty. An entry of the second table has no meaning where det C is at most SINGULAR_RATIO.
    """
    if removed.responses == 1:
        return _single_response_tables(removed, added, amounts, projection)
    return _block_tables(removed, added, amounts, projection)


def _single_response_tables(a: Sides, b: Sides, t: Array | float, projection: Array | None) -> tuple[Array, Array]:
    """The tables for all pairs at once, from C = [[loss, -cross], [cross, gain]] and its adjugate."""
    moved = t * a.left
    loss = 1 - np.vecdot(moved, a.right)[..., None]
    gain = 1 + t * np.vecdot(b.left, b.right)[..., None, :]
    cross = moved @ b.right.mT
    # The tables can be large, so they are built in place.
    ratios = cross * cross
    ratios += loss * gain
    if projection is None:
        return ratios, np.empty(0)

    a_projected = a.left @ projection
    b_projected = b.left @ projection
    moved_projected = t * a_projected
    numerators = (-2 * moved_projected) @ b_projected.mT
    numerators *= cross
    numerators += np.vecdot(moved_projected, a_projected)[..., None] * gain
    numerators -= (t * loss) * np.vecdot(b_projected, b_projected)[..., None, :]
    return ratios, numerators


def _block_tables(a: Sides, b: Sides, t: Array | float, projection: Array | None) -> tuple[Array, Array]:
    """The tables for r responses, one removed run at a time, with a (2 r, 2 r) matrix C for each added run."""
    responses = a.responses
    table_shape = (a.left.shape[-2] // responses, b.left.shape[-2] // responses)
    ratios = np.empty(b.left.shape[:-2] + table_shape)
    numerators: Array = np.empty(0)
    if projection is not None:
        a_projected = a.left @ projection
        b_projected = b.left @ projection
        numerators = np.empty(b_projected.shape[:-2] + table_shape)

    identity = np.eye(2 * responses)
    for i in range(table_shape[0]):
        amount = t[i] if isinstance(t, np.ndarray) else t
        signed_amounts = amount * _signs(responses)[:, None]  # The diagonal of S.
        left = _paired(a.left, i, b.left, responses)
        right = _paired(a.right, i, b.right, responses)
        capacitance = identity + signed_amounts * (left @ right.mT)  # C
        row = np.linalg.det(capacitance)
        ratios[..., i, :] = row
        if projection is None:
            continue

        # One singular matrix would stop the solve for all.
        capacitance[row <= SINGULAR_RATIO] = identity
        projected = _paired(a_projected, i, b_projected, responses)
        solved = np.linalg.solve(capacitance, signed_amounts * (projected @ projected.mT))
        numerators[..., i, :] = -row * np.einsum("...kk->...", solved)
    return ratios, numerators


def _paired(removed: Array, run: int, added: Array, responses: int) -> Array:
    """U for one removed run and each of t added runs, (..., t, 2 r, q), from their rows."""
    *leading, row_count, width = added.shape
    count = row_count // responses
    pairs = np.empty((*leading, count, 2 * responses, width))
    pairs[..., :responses, :] = removed[..., None, run * responses : (run + 1) * responses, :]
    pairs[..., responses:, :] = added.reshape(*leading, count, responses, width)
    return pairs


@cache
def _signs(responses: int) -> Array:
    """-1 for each observation of the removed run, and then 1 for each of the added one."""
    return np.repeat([-1.0, 1.0], responses)


@cache
def _sign_matrix(responses: int) -> Array:
    return np.diag(_signs(responses))


def exchanged_inverses(inverses: Array, removed: Array, added: Array) -> Array:
    """(M - a' a + b' b)^-1 from the (..., m, m) inverses of M, for the (..., r, m) observations a and b.

    It loses about as many digits as the determinant changes by, so compute the inverse anew after a large change.
    """
    rows = np.concatenate([removed, added], axis=-2)
    images = rows @ inverses
    # For whole runs S is its own inverse, so C^-1 S = (S + U M^-1 U')^-1.
    core = images @ rows.mT + _sign_matrix(removed.shape[-2])
    return inverses - images.mT @ (np.linalg.inv(core) @ images)
