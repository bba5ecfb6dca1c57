"""The one compiled loop: matrices of the Gaussian and half-integer Matern kernels.

NumPy makes five passes per axis over a separable kernel, and its exponential is not vectorised on most
processors. One fused loop is several times faster, which the exact sum over a large sample needs.

With the scaled gaps g = rates * (x - y) and the polynomial p(r) = 1 + c1 r + c2 r^2 + c3 r^3, the forms are

    GAUSSIAN     exp(-|g|^2 / 2)
    ISOTROPIC    p(|g|) exp(-|g|)
    SEPARABLE    p(|g_1|) ... p(|g_d|) exp(-|g_1| - ... - |g_d|)

so each is a polynomial factor times the exponential of a sum over the axes.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial

import numpy as np

from .._support.checks import Array
from ..errors import InputError

GAUSSIAN = 0
ISOTROPIC = 1
SEPARABLE = 2

# Columns are taken this many at a time, so that their coordinates and running sums stay in the fastest cache.
_CHUNK = 256
# With fewer columns than this the innermost loops are short, and the transposed matrix is computed if it has more.
_FEWEST_COLUMNS = 32

# The exponential is exp(z) = 2^k exp(t), where k is the integer nearest to z / log(2), and t = z - k log(2).
_INVERSE_LOG2 = 1.4426950408889634
# log(2) is the sum of these two. The first has so few digits that its product with k is exact.
_LOG2_HIGH = 6.93147180369123816490e-01
_LOG2_LOW = 1.90821492927058770002e-10
# For |t| up to log(2) / 2, the Taylor series of exp(t) up to t^12 is exact to rounding.
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
# The float 2^k has k plus this bias in the bits above those of its fraction.
_EXPONENT_BIAS = 1023
_FRACTION_BITS = 52
# From this exponent down, a value counts as 0. That keeps 2^k well within the range of normal floats.
_LEAST_EXPONENT = -600.0


def decay(x: Array, y: Array, rate: Array | float, form: int, polynomial: tuple[float, ...] = (1.0,)) -> Array:
    """The (n, m) kernel matrix for points (n, d) and (m, d), with one rate or one per axis.

    `polynomial` holds up to four coefficients of p, starting with its constant 1. If c2 is 0, c3 must be too.
    """
    dim = x.shape[1]
    if dim != y.shape[1]:  # The loop does not check its bounds.
        raise InputError(f"x has {dim} column(s) and y has {y.shape[1]}; they must agree.")
    if len(y) < min(len(x), _FEWEST_COLUMNS):
        transposed = decay(y, x, rate, form, polynomial)
        return np.ascontiguousarray(transposed.T)

    out = np.empty((len(x), len(y)))
    rates = np.full(dim, rate)
    if out.size:
        padded = (*polynomial, 0.0, 0.0, 0.0)
        c1, c2, c3 = padded[1:4]
        fill = _compiled()
        fill(np.asarray(x, float), np.asarray(y, float), rates, form, c1, c2, c3, out)
    return out


def _fill(x: Array, y: Array, rates: Array, form: int, c1: float, c2: float, c3: float, out: Array) -> None:
    """Write the kernel matrix into `out`.

    Each loop over j is a plain pass along one chunk of a row, so that the compiler vectorises it. That is why the
    choices between forms stand outside those loops, and why the exponential is written out.
    """
    dim = x.shape[1]
    # Two axes a pass halve the traffic to `total` and `row`. An odd number is padded with an axis of zeros.
    padded_dim = dim + dim % 2
    scaled_x = np.zeros(padded_dim)
    scaled_y = np.zeros((padded_dim, _CHUNK))
    total = np.empty(_CHUNK)
    factor = -0.5 if form == GAUSSIAN else -1.0

    for start in range(0, len(y), _CHUNK):
        count = min(_CHUNK, len(y) - start)
        # Shifting by the first point before scaling keeps the digits of large coordinates.
        for axis in range(dim):
            origin = x[0, axis]
            rate = rates[axis]
            source = y[start:, axis]
            scaled = scaled_y[axis]
            for j in range(count):
                scaled[j] = (source[j] - origin) * rate

        for i in range(len(x)):
            for axis in range(dim):
                scaled_x[axis] = (x[i, axis] - x[0, axis]) * rates[axis]

            # First, `total` gathers the sum over the axes, and `row` the polynomial factor.
            row = out[i, start : start + count]
            for j in range(count):
                total[j] = 0.0
                row[j] = 1.0
            for axis in range(0, dim, 2):
                first_x = scaled_x[axis]
                first_y = scaled_y[axis]
                second_x = scaled_x[axis + 1]
                second_y = scaled_y[axis + 1]
                if form != SEPARABLE:
                    for j in range(count):
                        r = first_x - first_y[j]
                        s = second_x - second_y[j]
                        total[j] = total[j] + r * r + s * s
                elif c1 == 1 and c2 == 0:
                    # The default kernel, Matern 3/2, has p(r) = 1 + r and takes one multiplication an axis.
                    for j in range(count):
                        r = abs(first_x - first_y[j])
                        s = abs(second_x - second_y[j])
                        total[j] += r + s
                        with_first = row[j] + row[j] * r
                        row[j] = with_first + with_first * s
                else:
                    for j in range(count):
                        r = abs(first_x - first_y[j])
                        s = abs(second_x - second_y[j])
                        total[j] += r + s
                        first_factor = 1 + r * (c1 + r * (c2 + r * c3))
                        second_factor = 1 + s * (c1 + s * (c2 + s * c3))
                        row[j] *= first_factor * second_factor
            if form == ISOTROPIC:
                for j in range(count):
                    r = math.sqrt(total[j])
                    total[j] = r
                    row[j] = 1 + r * (c1 + r * (c2 + r * c3))

            # Then `row` is multiplied by exp(z) = 2^k exp(t).
            for j in range(count):
                z = max(factor * total[j], _LEAST_EXPONENT)
                k = np.floor(z * _INVERSE_LOG2 + 0.5)
                t = (z - k * _LOG2_HIGH) - k * _LOG2_LOW
                # Estrin's scheme: the three groups of terms do not wait for each other, as Horner's steps would.
                t2 = t * t
                t4 = t2 * t2
                low = _TAYLOR[0] + t * _TAYLOR[1] + t2 * (_TAYLOR[2] + t * _TAYLOR[3])
                middle = _TAYLOR[4] + t * _TAYLOR[5] + t2 * (_TAYLOR[6] + t * _TAYLOR[7])
                high = _TAYLOR[8] + t * _TAYLOR[9] + t2 * (_TAYLOR[10] + t * _TAYLOR[11]) + t4 * _TAYLOR[12]
                biased = np.int64(np.int32(k)) + _EXPONENT_BIAS
                power_of_two = np.int64(biased << _FRACTION_BITS).view(np.float64)
                row[j] = row[j] * (low + t4 * (middle + t4 * high)) * power_of_two if z > _LEAST_EXPONENT else 0.0


@cache
def _compiled() -> Callable[..., None]:
    """`_fill` as machine code, from numba's cache on disk if that can be used."""
    import numba  # Imported on first use: it takes a while, and many programs need no kernel.

    # One signature for every memory layout, so that there is one compilation.
    real = numba.float64
    points = numba.types.Array(real, 2, "A", readonly=True)
    signature = numba.void(points, points, real[::1], numba.intp, real, real, real, real[:, ::1])
    # Without the GIL, the threads of `kernel_sum` run at once. "contract" allows fused multiply-adds, and nothing else.
    jit = partial(numba.njit, nogil=True, fastmath={"contract"}, error_model="numpy")

    # The cache only saves time. Its folder may be read-only, and a damaged file can raise anything as it is unpickled.
    with suppress(Exception):
        return jit(signature, cache=True)(_fill)
    with suppress(Exception):
        jit(cache=True)(_fill).recompile()  # With no signature yet, this only resets the cache's index.
        return jit(signature, cache=True)(_fill)
    return jit(signature)(_fill)
