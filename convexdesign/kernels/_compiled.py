"""The one compiled loop: matrices of the Gaussian and half-integer Matern kernels.

NumPy makes five passes per axis over a separable kernel, and its exponential is not vectorised on most
processors. One fused loop is several times faster, which the exact sum over a large sample needs.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from .._support.checks import Array
from ..errors import InputError

GAUSSIAN, ISOTROPIC, SEPARABLE = range(3)
_T = tuple(1 / math.factorial(k) for k in range(13))
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # The first times k is exact.
_CHUNK = 256


def _fill(x: Array, y: Array, rates: Array, form: int, c1: float, c2: float, c3: float, out: Array) -> None:
    """out = exp(-r^2 / 2) or (1 + c1 r + c2 r^2 + c3 r^3) exp(-r), where r = |rates * (x - y)|."""
    dim = x.shape[1]
    total, u, v = np.empty(_CHUNK), np.zeros(dim + dim % 2), np.zeros((dim + dim % 2, _CHUNK))
    for start in range(0, len(y), _CHUNK):
        count = min(_CHUNK, len(y) - start)
        for axis in range(dim):  # Shifting first keeps the digits of large coordinates.
            origin, rate, source, scaled = x[0, axis], rates[axis], y[start:, axis], v[axis]
            for j in range(count):
                scaled[j] = (source[j] - origin) * rate
        for i in range(len(x)):
            for axis in range(dim):
                u[axis] = (x[i, axis] - x[0, axis]) * rates[axis]
            row = out[i, start : start + count]
            for j in range(count):
                total[j], row[j] = 0.0, 1.0
            for axis in range(0, dim, 2):  # Two axes a pass halve the traffic to `total` and `row`.
                first, firsts, second, seconds = u[axis], v[axis], u[axis + 1], v[axis + 1]
                if form != SEPARABLE:
                    for j in range(count):
                        r, s = first - firsts[j], second - seconds[j]
                        total[j] = total[j] + r * r + s * s
                elif c1 == 1 and c2 == 0:
                    for j in range(count):
                        r, s = abs(first - firsts[j]), abs(second - seconds[j])
                        total[j] += r + s
                        half = row[j] + row[j] * r
                        row[j] = half + half * s
                else:
                    for j in range(count):
                        r, s = abs(first - firsts[j]), abs(second - seconds[j])
                        total[j] += r + s
                        row[j] *= (1 + r * (c1 + r * (c2 + r * c3))) * (1 + s * (c1 + s * (c2 + s * c3)))
            if form == ISOTROPIC:
                for j in range(count):
                    total[j] = r = math.sqrt(total[j])
                    row[j] = 1 + r * (c1 + r * (c2 + r * c3))
            factor = -0.5 if form == GAUSSIAN else -1.0
            for j in range(count):
                # exp(z) = 2^k exp(r), with 2^k written straight into the exponent's bits. For |r| up to
                # log(2) / 2, the Taylor series to r^12 is exact to rounding; Estrin's order shortens its chain.
                z = max(factor * total[j], -600.0)
                k = np.floor(z * 1.4426950408889634 + 0.5)
                r = (z - k * _LOG2_HIGH) - k * _LOG2_LOW
                s, q = r * r, (r * r) * (r * r)
                low = _T[0] + r * _T[1] + s * (_T[2] + r * _T[3])
                middle = _T[4] + r * _T[5] + s * (_T[6] + r * _T[7])
                high = _T[8] + r * _T[9] + s * (_T[10] + r * _T[11]) + q * _T[12]
                power = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
                row[j] = row[j] * (low + q * (middle + q * high)) * power if z > -600.0 else 0.0


@cache
def _compiled() -> Callable[..., None]:
    import numba  # Imported on first use: it takes a while, and many programs need no kernel.

    # One signature for every memory layout, so that there is one compilation.
    points, real = numba.types.Array(numba.float64, 2, "A", readonly=True), numba.float64
    signature = numba.void(points, points, real[::1], numba.intp, real, real, real, real[:, ::1])
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    # The cache only saves time. Its folder may be read-only, and a damaged file can raise anything as it is unpickled.
    with suppress(Exception):
        return numba.njit(signature, cache=True, **options)(_fill)
    with suppress(Exception):
        numba.njit(cache=True, **options)(_fill).recompile()  # With no signature yet, this only resets the index.
        return numba.njit(signature, cache=True, **options)(_fill)
    return numba.njit(signature, **options)(_fill)


def decay(x: Array, y: Array, rate: Array | float, form: int, polynomial: tuple[float, ...] = (1.0,)) -> Array:
    """The (n, m) kernel matrix for points (n, d) and (m, d), with one rate or one per axis."""
    if x.shape[1] != y.shape[1]:  # The loop does not check its bounds.
        raise InputError(f"x has {x.shape[1]} column(s) and y has {y.shape[1]}; they must agree.")
    if len(y) < min(len(x), 32):  # The inner loop should be the long one.
        return np.ascontiguousarray(decay(y, x, rate, form, polynomial).T)
    out, rates = np.empty((len(x), len(y))), np.full(x.shape[1], rate)
    if out.size:
        _compiled()(np.asarray(x, float), np.asarray(y, float), rates, form, *(*polynomial, 0.0, 0.0, 0.0)[1:4], out)
    return out
