"""Measurements of a field: their noise, their covariance, and what is made of those at equal or nearly equal sites."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, as_vector, check_sign
from ..._support.linalg import row_labels
from ...errors import DesignWarning, InputError
from ...kernels import kernel_matrix, kernel_sum, locations, unshare
from ._equations import ErrorKernel, white_of
from ._trend import regressors

if TYPE_CHECKING:
    from ._field import RandomField

# A misfit of this share of the values' range shows in a map.
_VISIBLE_MISFIT = 1e-3

# Sites are redundant from a variance near 1e-14, so their values may be off by this share of their size.
_REDUNDANT_SITE_MISFIT = 1e-6


def noise_at(field: "RandomField", points: Array, given: ArrayLike | None = None) -> Array:
    """The (n,) variances of the measurement errors at the points: those `given`, or else the field's."""
    if given is not None:
        noise = given
    elif not callable(field.noise):
        noise = field.noise
    elif len(points):
        noise = field.noise(points)
    else:
        # The user's function need not cope with an empty array.
        noise = 0.0
    variances = as_vector(noise, "noise", len(points), broadcast=True)
    return check_sign(variances, "noise", zero=True)


def data_covariance(field: "RandomField", sites: Array) -> Array:
    """The (n, n) covariance matrix of measurements at the sites, with their noise."""
    gram = kernel_matrix(field.kernel, sites, sites)
    unshare(gram, white_of(field.kernel), sites)
    diagonal = np.einsum("ii->i", gram)  # A view that can be written to.
    diagonal += noise_at(field, sites)
    return gram


def _first_equal(field: "RandomField", sites: Array) -> Array:
    """For each site, the first that must have the same value: itself, unless it repeats one without any noise."""
    own_variances = noise_at(field, sites)
    white = white_of(field.kernel)
    if white is not None:
        own_variances = own_variances + white.diagonal(sites)
    is_exact = own_variances == 0

    # Sites are the same if neither the kernel nor the trend can tell them apart. Other columns do not matter.
    identities = np.column_stack([locations(field.kernel, sites), regressors(field.trend, sites), is_exact])
    return np.where(is_exact, row_labels(identities), np.arange(len(sites)))


def distinct_sites(field: "RandomField", sites: Array) -> Array:
    """A mask of all sites but the repeats of one without noise."""
    return _first_equal(field, sites) == np.arange(len(sites))


def as_data(field: "RandomField", sites: Array, values: ArrayLike, errors: ErrorKernel | None = None) -> Array:
    """The (n,) measured values. With the kriging `errors`, it warns of any that a prediction will not reproduce."""
    data = as_vector(values, "values", len(sites))
    first = _first_equal(field, sites)
    clashes = np.flatnonzero(data != data[first])
    if len(clashes):
        site = clashes[0]
        raise InputError(
            f"Sites {first[site]} and {site} coincide but have different values, which a field "
            "without noise cannot explain. Average them, or give the field noise."
        )
    if errors is None or not len(data):
        return data

    misfit = np.abs(errors.misfit(data))
    tolerance = _VISIBLE_MISFIT * np.ptp(data) + _REDUNDANT_SITE_MISFIT * np.abs(data).max()
    if misfit.max() > tolerance:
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
    white = white_of(field.kernel)
    if white is None or not len(sites) or not len(others):
        return False
    # The white part has a covariance only between equal sites.
    shared = kernel_sum(white, sites, others, np.ones(len(others)))
    return bool(shared.any())
