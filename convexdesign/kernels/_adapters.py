"""Other libraries' kernels."""

import warnings
from typing import Any

import numpy as np

from .._support.checks import Array
from ..errors import DesignWarning, InputError
from ._algebra import Composite, Constant, Function, Nugget
from ._base import Kernel
from ._covariances import Gaussian, Matern
from ._white import White

_FELT = 1e-4  # Noise moves a prediction by about its share of the least variance of a datum given the others.
_JITTER = 1e-9  # Noise below this share of the variance only steadies a factorisation.


def as_kernel(kernel: Any) -> Kernel:
    """A `Kernel` from a scikit-learn kernel or fitted Gaussian process, a GSTools model or a function.

    Every function that takes a kernel applies this. A GSTools nugget becomes a `Nugget`, and so does scikit-learn's
    `WhiteKernel`, but replicates at a site each draw that anew. Of a fitted regressor, only `kernel_` is read; it
    warns if `alpha` or `normalize_y` would have changed the results.
    """
    return adapted(kernel, 0.0)


def adapted(kernel: Any, noise: Any) -> Kernel:
    """`as_kernel`, for a field with this noise."""
    if isinstance(kernel, Kernel):
        return kernel
    libraries = {cls.__module__.partition(".")[0] for cls in type(kernel).__mro__}
    if "sklearn" in libraries:
        for loss in _left_out(kernel, noise):
            warnings.warn(f"Only the regressor's kernel_ is read, {loss}", DesignWarning, stacklevel=3)
        return _from_sklearn(getattr(kernel, "kernel_", kernel))
    if "gstools" in libraries and hasattr(kernel, "isometrize"):
        model: Kernel = _GSTools(kernel)
        if kernel.nugget > 0:
            nugget = Nugget(kernel.nugget).on_sphere() if kernel.latlon else Nugget(kernel.nugget)
            timed = kernel.latlon and kernel.field_dim > 2  # A kernel on the sphere reads two columns only.
            model += nugget * Nugget().on([2]) if timed else nugget
        return model
    if isinstance(kernel, type) or not callable(kernel):
        raise InputError(f"kernel is {kernel!r}; give a kernel such as kernels.Matern(1.5, length_scale=0.2).")
    return Function(kernel)


def _left_out(process: Any, noise: Any) -> list[str]:
    """The settings of a fitted regressor that its kernel and this noise do not reproduce, each with a remedy."""
    if not hasattr(process, "L_"):
        return []
    losses, alpha = [], np.asarray(process.alpha, float)
    given = noise(np.asarray(process.X_train_, float)) if callable(noise) else noise
    least = max(_FELT * process.L_.diagonal().min() ** 2, _JITTER * process.kernel_.diag(process.X_train_).max())
    if np.max(alpha.ravel() - np.ravel(given)) > least:
        losses.append(f"not its alpha of {alpha.max():g}. Give that as RandomField(..., noise=alpha).")
    if process.normalize_y:
        mean, spread = (getattr(process, f"_y_train_{name}", np.nan) for name in ("mean", "std"))
        if not np.allclose([mean, spread - 1], 0, atol=_FELT):
            losses.append(
                "not normalize_y, so variances are those of the standardised values, about a mean of zero. Pass "
                "values.var() * as_kernel(regressor.kernel_), and subtract the mean or use trend='constant'."
            )
    return losses


def _from_sklearn(kernel: Any) -> Kernel:
    from sklearn.gaussian_process import kernels as theirs

    kind = type(kernel)
    if kind in (theirs.Sum, theirs.Product):
        left, right = _from_sklearn(kernel.k1), _from_sklearn(kernel.k2)
        return left + right if kind is theirs.Sum else left * right
    if kind is theirs.WhiteKernel:
        return White(kernel.noise_level)
    if kind is theirs.ConstantKernel:
        return Constant(kernel.constant_value)
    if kind is theirs.RBF or (kind is theirs.Matern and np.isinf(kernel.nu)):
        return Gaussian(kernel.length_scale)
    if kind is theirs.Matern:
        return Matern(kernel.nu, kernel.length_scale)
    if kind is theirs.Exponentiation:
        return _Power(_from_sklearn(kernel.kernel), kernel.exponent)
    if not isinstance(kernel, theirs.Kernel):
        raise InputError(f"{kernel!r} holds no fitted kernel. Call its fit method, or pass a kernel.")
    return Function(kernel)


class _Power(Composite):
    def __init__(self, kernel: Kernel, exponent: float) -> None:
        super().__init__(kernel)
        self.exponent = exponent

    @property
    def parameters(self) -> dict[str, float]:
        return {}  # A fit leaves it as it is, like scikit-learn's other kernels without a twin here.

    def matrix(self, x: Array, y: Array) -> Array:
        return self.parts[0].matrix(x, y) ** self.exponent

    def __repr__(self) -> str:
        return f"({self.parts[0]!r}) ** {self.exponent:g}"


class _GSTools(Kernel):
    """A GSTools model without its nugget. A `latlon` model reads longitude first, as all points here do."""

    def __init__(self, model: Any) -> None:
        self.model, self.lonlat_columns = model, (0, 1) if model.latlon else None

    def _isotropic(self, x: Array) -> Array:
        if x.shape[1] != self.model.field_dim:
            raise InputError(
                f"The GSTools model is for {self.model.field_dim} columns, but the points have {x.shape[1]}. "
                "Set its dim, or select columns with as_kernel(model).on([...])."
            )
        if self.model.latlon:
            x = x[:, [1, 0, *range(2, x.shape[1])]]
        return self.model.isometrize(x.T).T

    def matrix(self, x: Array, y: Array) -> Array:
        from scipy.spatial.distance import cdist

        return np.asarray(self.model.covariance(cdist(self._isotropic(x), self._isotropic(y))), float)

    def diagonal(self, x: Array) -> Array:
        return np.full(len(x), float(self.model.var))

    def site_coordinates(self, x: Array) -> Array:
        return self._isotropic(x) if self.model.latlon else x

    def __repr__(self) -> str:
        return repr(self.model)
