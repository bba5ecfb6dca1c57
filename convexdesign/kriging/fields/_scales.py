"""Typical values of a field's parameters for some data. A fit starts near them, so it does not depend on units."""

from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ...kernels import Kernel, locations, reader_of
from ._data import noise_at
from ._parameters import covariance_parameters, is_length, with_values

if TYPE_CHECKING:
    from ._field import RandomField

# An extent of this many times that of the central nine tenths is due to stray sites.
_STRAY_EXTENT = 20

# Only the order of magnitude of the field's variance is needed, so it is averaged over these few sites.
_VARIANCE_SITES = 50

# One step is exact if every term is a product of powers of the parameters. The others correct for terms that are not.
_NEWTON_STEPS = 3

# The variances in a product move the same term, so their equations are dependent. Singular values below this share
# of the largest are taken for zero.
_DEPENDENT_POWERS = 1e-3


def typical_values(field: "RandomField", names: list[str], sites: Array, data_variance: float) -> list[float]:
    """A value for each named parameter: lengths from the extent of the sites, and the others from the variance."""
    other_names = [name for name in names if not is_length(name)]
    levels = _typical_levels(field, other_names, sites[:_VARIANCE_SITES], data_variance)
    values = []
    for name in names:
        if levels.get(name):
            values.append(levels[name])
        else:
            values.append(_typical_length(field.kernel, name, sites))
    return values


def _typical_length(kernel: Kernel, name: str, sites: Array) -> float:
    """The sites' extent in the columns that this length scales."""
    owner, owner_sites = reader_of(kernel, name, sites)
    places = locations(owner, owner_sites)
    extents = np.ptp(places, axis=0)
    central_ends = np.percentile(places, [5, 95], axis=0, method="nearest")
    central_extents = np.ptp(central_ends, axis=0)
    has_strays = (central_extents > 0) & (extents > _STRAY_EXTENT * central_extents)
    extents = np.where(has_strays, central_extents, extents)

    # A name such as "length_scale[1]" belongs to one axis.
    if "[" in name:
        axis = int(name[name.index("[") + 1 : -1])
        if axis < len(extents) and extents[axis] > 0:
            return float(extents[axis])
    diameter = float(np.linalg.norm(extents))
    return diameter or 1.0


def _typical_levels(field: "RandomField", names: list[str], sites: Array, data_variance: float) -> dict[str, float]:
    """Values at which the term of each variance is about `data_variance`. The factors of a product share that.

    A parameter's term is what doubling it adds to the field's variance. The logarithm of a term is nearly linear in
    those of the parameters, so the equations log(term) = log(data_variance) are solved by Newton's method, starting
    with all parameters at 1. A parameter that does not move the variance keeps its value.
    """
    # As changes of the logarithms: the first row changes nothing, and each later one doubles one parameter.
    doublings = np.log(2) * np.eye(len(names) + 1, len(names), -1)

    def terms_at(logs: Array) -> Array:
        variances = np.array([_mean_variance(field, names, logs + doubling, sites) for doubling in doublings])
        return variances[1:] - variances[0]

    logs = np.zeros(len(names))
    is_named_variance = np.array(["variance" in name or name == "noise" for name in names], bool)
    moves_variance = is_named_variance | (terms_at(logs) > 0)

    for _ in range(_NEWTON_STEPS):
        terms = np.array([terms_at(logs + doubling)[moves_variance] for doubling in doublings])
        if not (terms > 0).all():
            # A term is lost in rounding, beside a far larger one that is fixed.
            if not logs.any():
                logs = np.full(len(names), np.log(data_variance))
            break
        # The power with which each parameter enters each term.
        powers = np.log2(terms[1:] / terms[0]).T
        shortfalls = np.log(data_variance / terms[0])
        logs += np.linalg.lstsq(powers, shortfalls, rcond=_DEPENDENT_POWERS)[0]

    present = covariance_parameters(field)
    levels = {}
    for position, name in enumerate(names):
        if moves_variance[position]:
            levels[name] = float(np.exp(logs[position]))
        else:
            levels[name] = present[name]
    return levels


def _mean_variance(field: "RandomField", names: list[str], logs: Array, sites: Array) -> float:
    """The mean variance of measurements at the sites, when the named parameters have these logarithms."""
    trial = with_values(field, dict(zip(names, np.exp(logs), strict=True)))
    return float(np.mean(trial.kernel.diagonal(sites) + noise_at(trial, sites)))
