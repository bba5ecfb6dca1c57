"""Measures: weighted points, the uniform measure on a box, and the normal distribution."""

from .space import Measure, Normal, Uniform, grid

__all__ = ["Measure", "Normal", "Uniform", "grid"]
