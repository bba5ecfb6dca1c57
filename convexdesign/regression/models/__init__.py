"""Regression models as users state them, and their regressors."""

from ._model_region import region_for
from ._regression import Regression
from ._regressors import Regressors, linear_model_of
from ._spans import independent_columns

__all__: list[str] = []
