"""Measured values, and what a field can make of those at equal or nearly equal sites."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_vector
from ..._support.linalg import row_labels
from ...errors import DesignWarning, InputError
from ...kernels import kernel_sum, locations
from ._equations import ErrorKernel, white_of
from ._trend import regressors

if TYPE_CHECKING:
    from ._field import RandomField

_VISIBLE = 1e-3  # A misfit of this share of the values' range shows in a map.
_ROUNDING = 1e-6  # Sites are redundant from a variance near 1e-14, so values may be off by this share of their size.


def first_equal(field: "RandomField", sites: Array) -> Array:
    """For each site, the first that must have the same value: itself, unless it repeats one without any noise."""
    noise, white = field._noise_at(sites), white_of(field.kernel)
    exact = (noise if white is None else noise + white.diagonal(sites)) == 0
    first = row_labels(np.column_stack([locations(field.kernel, sites), regressors(field.trend, sites), exact]))
    return np.where(exact, first, np.arange(len(sites)))


def as_data(field: "RandomField", sites: Array, values: ArrayLike, errors: ErrorKernel | None = None) -> Array:
    """The (n,) values. With the kriging `errors`, it warns of any that a prediction will not reproduce."""
    data, first = as_vector(values, "values", len(sites)), first_equal(field, sites)
    if len(clash := np.flatnonzero(data != data[first])):
        raise InputError(
            f"Sites {first[clash[0]]} and {clash[0]} coincide but have different values, which a field "
            "without noise cannot explain. Average them, or give the field noise."
        )
    if errors is not None and len(data):
        misfit = np.abs(errors.misfit(data))
        if misfit.max() > _VISIBLE * np.ptp(data) + _ROUNDING * np.abs(data).max():
            warnings.warn(
                f"The field cannot pass through these values, and misses that of site {misfit.argmax()} by "
                f"{misfit.max():.3g}: sites nearly coincide, or the kernel is too smooth or of low rank. They are "
                "fitted by least squares, and variances are too small. Give the field noise.",
                DesignWarning,
                stacklevel=3,
            )
    return data


def replicates_any(field: "RandomField", sites: Array, others: Array) -> bool:
    """Whether some site measures the white part of the field again where one of the others did."""
    if (white := white_of(field.kernel)) is None or not len(sites) or not len(others):
        return False
    return bool(kernel_sum(white, sites, others, np.ones(len(others))).any())
