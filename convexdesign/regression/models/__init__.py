"""Regression models as users state them, and their regressors."""

from ._regression import Regression, Regressors, independent_columns, region_for

__all__: list[str] = []
