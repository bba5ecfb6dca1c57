"""Linear models, random fields and quadrature, with the types of their results."""

from .criteria import LinearModel
from .kriging import FieldFit, Quadrature, RandomField, Spectrum, bayesian_quadrature
from .regression import Regression

__all__ = ["FieldFit", "LinearModel", "Quadrature", "RandomField", "Regression", "Spectrum", "bayesian_quadrature"]
