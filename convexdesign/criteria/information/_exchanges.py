"""What moving weight from one candidate to another does to det M and to tr(K' M^-1 K), without a new factorisation.

In the basis of a root R of M^-1, the information is I, and K becomes P = R' K. Let a = F_i R and b = F_j R be the rows
of the source and the target there. Moving the amount t gives I + U' S U, with U = [a; b] and S = diag(-t, t). With the
small matrix C = I + S U U':

    the determinant is multiplied by   det C                      (the matrix determinant lemma)
    the trace changes by               -tr(C^-1 S U P P' U')      (Woodbury's identity)

For one response C is 2 x 2, and these are the formulas of Fedorov's exchange algorithm.
"""

from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.linalg import row_squares
from ._information import Information

# An exchange that leaves no more than this share of the determinant has lost a direction.
SINGULAR_RATIO = 1e-11


class Transfers(NamedTuple):
    """All the moves of amounts[i] from sources[i] to targets[j]. Their tables have a row for each source."""

    sources: Array
    targets: Array
    amounts: Array


def determinant_ratios(information: Information, root: Array, moves: Transfers) -> Array:
    """The table of det M after each move, over det M before."""
    ratios, _ = _exchange_tables(information, root, moves, None)
    return ratios


def trace_changes(information: Information, root: Array, moves: Transfers, interest: Array) -> tuple[Array, Array]:
    """The table of `determinant_ratios`, and that of the changes of tr(K' M^-1 K).

    A change has no meaning where the ratio is at most SINGULAR_RATIO.
    """
    ratios, numerators = _exchange_tables(information, root, moves, root.T @ interest)
    numerators /= ratios
    return ratios, numerators


def _exchange_tables(
    information: Information, root: Array, moves: Transfers, projected: Array | None
) -> tuple[Array, Array]:
    """det C, and det C times the change of the trace. The second table is filled only if P, `projected`, is given."""
    source_rows = information.rows(moves.sources) @ root
    target_rows = information.rows(moves.targets) @ root
    amounts = moves.amounts[:, None]
    if information.responses == 1:
        return _single_response_tables(source_rows, target_rows, amounts, projected)
    source_blocks = source_rows.reshape(len(amounts), information.responses, -1)
    target_blocks = target_rows.reshape(len(moves.targets), information.responses, -1)
    return _block_tables(source_blocks, target_blocks, amounts, projected)


def _single_response_tables(a: Array, b: Array, t: Array, projected: Array | None) -> tuple[Array, Array]:
    """The tables for all pairs at once, from C = [[loss, -cross], [cross, gain]] and its adjugate."""
    loss = 1 - t * row_squares(a)[:, None]
    gain = 1 + t * row_squares(b)
    cross = t * (a @ b.T)
    ratios = loss * gain + cross**2
    if projected is None:
        return ratios, np.empty(0)

    a_projected = a @ projected
    b_projected = b @ projected
    # The tables can be large, so this one is built in place.
    numerators = row_squares(a_projected)[:, None] * gain
    numerators -= row_squares(b_projected) * loss
    numerators -= 2 * cross * (a_projected @ b_projected.T)
    numerators *= t
    return ratios, numerators


def _block_tables(sources: Array, targets: Array, amounts: Array, projected: Array | None) -> tuple[Array, Array]:
    """The tables for r responses, one source at a time, with a (2 r, 2 r) matrix C for each target."""
    ratios = np.empty((len(sources), len(targets)))
    numerators = np.empty(ratios.shape)
    responses = sources.shape[1]
    identity = np.eye(2 * responses)
    signs = np.repeat([-1.0, 1.0], responses)[:, None]
    for i, (source, amount) in enumerate(zip(sources, amounts, strict=True)):
        rows = np.concatenate([np.broadcast_to(source, targets.shape), targets], axis=1)  # U
        signed_amounts = amount * signs  # The diagonal of S.
        capacitance = identity + signed_amounts * (rows @ rows.mT)  # C
        ratios[i] = np.linalg.det(capacitance)
        if projected is None:
            continue

        # One singular matrix would stop the solve for all the targets.
        capacitance[ratios[i] <= SINGULAR_RATIO] = identity
        projected_rows = rows @ projected
        solved = np.linalg.solve(capacitance, signed_amounts * (projected_rows @ projected_rows.mT))
        numerators[i] = -ratios[i] * np.einsum("jkk->j", solved)
    return ratios, numerators
