"""Checks on points in longitude and latitude."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array
from ..errors import DesignWarning, InputError
from ..space import axis_of, column_names, crs_of

if TYPE_CHECKING:
    from ._base import Kernel

# Across a gap of more degrees than this, the way round the other side of the globe is the shorter one.
_HALF_TURN = 180


def check_order(kernel: "Kernel", value: object, name: str) -> None:
    """Refuse a data frame whose names show that the kernel would read latitude as longitude.

    It also warns if the argument is the "candidates", they are in degrees, and the kernel is not on a sphere.
    """
    names = column_names(value)
    pair = kernel.lonlat_columns
    if pair is None and name == "candidates":
        crs = crs_of(value)
        if crs is not None and crs.is_geographic:
            warnings.warn(
                "The candidates are in degrees, which this kernel takes as a plane. Use on_sphere(), or project them.",
                DesignWarning,
                stacklevel=4,
            )

    # A kernel that is given too few columns raises its own error.
    if not names or not pair or max(pair) >= len(names):
        return
    read_as_longitude = names[pair[0]]
    read_as_latitude = names[pair[1]]
    if axis_of(read_as_longitude) == "latitude" or axis_of(read_as_latitude) == "longitude":
        raise InputError(
            f"The kernel would read column {read_as_longitude!r} of {name} as longitude and {read_as_latitude!r} as "
            "latitude. Put longitude first, and latitude second."
        )


def check_seam(kernel: "Kernel", trend: object, *groups: Array) -> None:
    """Warn if a polynomial trend would see a region torn apart where its longitudes wrap around.

    `groups` are the arrays of points that together make up the region.
    """
    varies_with_longitude = isinstance(trend, str) and trend != "constant"
    if kernel.lonlat_columns is None or not varies_with_longitude:
        return
    column = kernel.lonlat_columns[0]
    # A slice is empty where the column is missing, which leaves that error to the kernel.
    by_group = [points[:, column : column + 1].ravel() for points in groups]
    longitudes = np.sort(np.concatenate(by_group))
    widest_gap = np.diff(longitudes).max(initial=0)
    if widest_gap > _HALF_TURN:
        warnings.warn(
            f"Longitudes run from {longitudes[0]:g} to {longitudes[-1]:g} with a jump inside the region, which a "
            f"{trend} trend takes literally. Give all points longitudes without a jump, such as 0 to 360 across "
            "the date line.",
            DesignWarning,
            stacklevel=4,
        )
