"""Linear models, random fields and quadrature, with the types of their results."""

from ._field import FieldFit, RandomField
from ._linear import LinearModel
from ._quadrature import Quadrature, bayesian_quadrature
from ._spectrum import Spectrum

__all__ = ["FieldFit", "LinearModel", "Quadrature", "RandomField", "Spectrum", "bayesian_quadrature"]
