"""Covariance kernels, their algebra, and the potentials of measures."""

from ._adapters import as_kernel, check
from ._base import Constant, Function, Kernel, Nugget
from ._covariances import Exponential, Gaussian, InverseMultiquadric, Matern, Spherical, Triangular
from ._distances import DistanceInduced, EnergyDistance, Logarithmic, Riesz
from ._potentials import Potential, space_filling
from ._radial import Radial
from ._reduced import Reduced

__all__ = [
    "Constant",
    "DistanceInduced",
    "EnergyDistance",
    "Exponential",
    "Function",
    "Gaussian",
    "InverseMultiquadric",
    "Kernel",
    "Logarithmic",
    "Matern",
    "Nugget",
    "Potential",
    "Radial",
    "Reduced",
    "Riesz",
    "Spherical",
    "Triangular",
    "as_kernel",
    "check",
    "space_filling",
]
