"""Reading the arguments that say which linear functions of the parameters are of interest."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..._support.checks import Array, as_array, as_indices
from ...errors import InputError
from ._linear_model import LinearModel, as_regressors

# A row of zeros is divided by this instead of its length, and so stays zero.
_LEAST_ROW_LENGTH = 1e-300


def selected_functions(parameters: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, m) matrix L of the functions L theta, from L itself, positions of parameters, or None for all."""
    identity = np.eye(model.regressors.shape[-1])
    if parameters is None:
        return identity
    if sparse.issparse(parameters) or as_array(parameters, "parameters").ndim == 2:
        return as_regressors(parameters, "parameters", model)
    positions = as_indices(np.atleast_1d(parameters), "parameters", len(identity))
    return identity[positions]


def check_independent(functions: Array, width: int) -> None:
    """Refuse rows that are linearly dependent, or are more than the `width` directions that the model determines."""
    # The rank must not depend on the units of the functions.
    lengths = np.linalg.norm(functions, axis=1, keepdims=True)
    normalised = functions / np.maximum(lengths, _LEAST_ROW_LENGTH)
    if len(functions) > width or np.linalg.matrix_rank(normalised) < len(functions):
        raise InputError("parameters holds dependent functions, so their determinant is 0; list each once.")


def predicted_regressors(at: ArrayLike | None, model: LinearModel) -> Array:
    """The (k, r, m) regressors of the points to predict, which by default are the candidates."""
    if at is None:
        regressors = model.regressors
    else:
        regressors = as_regressors(at, "at", model)
    return regressors.reshape(len(regressors), -1, regressors.shape[-1])
