"""The covariance parameters of a field: their names, their values, and how the covariance changes with them."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..._support.checks import Array
from ...errors import InputError
from ...kernels import Constant, Radial, reader_of
from ._data import data_covariance

if TYPE_CHECKING:
    from ._field import RandomField


def covariance_parameters(field: "RandomField") -> dict[str, float]:
    """The kernel's parameters, and "noise" if that is a number. Those at zero have no logarithm, and are left out."""
    parameters = dict(field.kernel.parameters)
    if not callable(field.noise):
        parameters["noise"] = field.noise
    return {name: value for name, value in parameters.items() if value > 0}


def full_names(field: "RandomField", names: Sequence[str], argument: str) -> list[str]:
    """The parameters that the user means by the `names` in some `argument`.

    A full name such as "0.length_scale[1]" holds the number of a part of the kernel, and an axis. The user may leave
    out the axis to mean all axes, and the number if only one part has such a parameter.
    """
    if field.kernel.conditional:
        raise InputError(f"{field.kernel!r} is only conditionally positive, so it has no likelihood.")
    known = covariance_parameters(field)
    requested = [names] if isinstance(names, str) else names

    resolved = []
    for name in requested:
        if name in known:
            resolved.append(name)
            continue
        pattern = rf"(\d+\.)*{re.escape(str(name))}(\[\d+\])?"
        matches = [full_name for full_name in known if re.fullmatch(pattern, full_name)]
        without_axes = {full_name.partition("[")[0] for full_name in matches}
        if len(without_axes) != 1:
            raise InputError(f"{argument} is {names!r}; give a list of names from {list(known)}.")
        resolved.extend(matches)
    return resolved


def with_values(field: "RandomField", values: Mapping[str, float]) -> "RandomField":
    """A field with these values for some of its parameters."""
    kernel_values = {name: value for name, value in values.items() if name != "noise"}
    kernel = field.kernel.with_parameters(kernel_values)
    return type(field)(kernel, trend=field.trend, noise=values.get("noise", field.noise))


def is_length(name: str) -> bool:
    return "length_scale" in name


def enters_linearly(field: "RandomField", sites: Array, name: str) -> bool:
    """Whether the covariance is known to be affine in a parameter: the noise, or a built-in variance."""
    if name == "noise":
        return True
    if not name.endswith("variance"):
        return False
    owner, _ = reader_of(field.kernel, name, sites[:1])
    return isinstance(owner, Radial | Constant)


def covariance_at(field: "RandomField", sites: Array, name: str, value: float) -> Array:
    """The covariance matrix of the data, with one parameter changed to `value`."""
    return data_covariance(with_values(field, {name: value}), sites)


def log_difference(field: "RandomField", sites: Array, name: str, step: float) -> Array:
    """A central difference of the covariance matrix in the logarithm of a parameter."""
    value = covariance_parameters(field)[name]
    above = covariance_at(field, sites, name, value * np.exp(step))
    below = covariance_at(field, sites, name, value * np.exp(-step))
    return (above - below) / (2 * step)
