"""Checks on points in longitude and latitude."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support.checks import Array
from ..errors import DesignWarning, InputError
from ..space import axis_of, column_names, crs_of

if TYPE_CHECKING:
    from ._base import Kernel


def check_order(kernel: "Kernel", value: Any, name: str) -> None:
    """Refuse a data frame whose names show that the kernel would read latitude as longitude."""
    names, pair = column_names(value), kernel.lonlat_columns
    if pair is None and name == "candidates" and (crs := crs_of(value)) is not None and crs.is_geographic:
        message = "The candidates are in degrees, which this kernel takes as a plane. Use on_sphere(), or project them."
        warnings.warn(message, DesignWarning, stacklevel=4)
    if names and pair and max(pair) < len(names):
        first, second = (names[column] for column in pair)
        if axis_of(first) == "latitude" or axis_of(second) == "longitude":
            raise InputError(
                f"The kernel would read column {first!r} of {name} as longitude and {second!r} as latitude. "
                "Put longitude first, and latitude second."
            )


def check_seam(kernel: "Kernel", trend: Any, *groups: Array) -> None:
    """Warn if a polynomial trend would see a region torn apart where its longitudes wrap around."""
    if (pair := kernel.lonlat_columns) is None or not isinstance(trend, str) or trend == "constant":
        return
    longitudes = np.sort(np.concatenate([points[:, pair[0] : pair[0] + 1].ravel() for points in groups]))
    if np.diff(longitudes).max(initial=0) > 180:
        warnings.warn(
            f"Longitudes run from {longitudes[0]:g} to {longitudes[-1]:g} with a jump inside the region, which a "
            f"{trend} trend takes literally. Give all points longitudes without a jump, such as 0 to 360 across "
            "the date line.",
            DesignWarning,
            stacklevel=4,
        )
