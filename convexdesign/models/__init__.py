"""Linear models, random fields and quadrature, with the types of their results."""

from ._box import SAMPLED, BoxIMSE
from ._field import FieldFit, RandomField, as_field, conditioned, field_points, named, noise_at
from ._information import SINGULAR, Information
from ._kriging import ErrorKernel, check_site_count, rounding_level, rounding_sizes, variance_rounding
from ._likelihood import SingularCovarianceError, information_names, leave_one_out, whitened_information
from ._linear import LinearModel, as_regressors
from ._quadrature import Quadrature, bayesian_quadrature
from ._regression import Regression, Regressors, independent_columns, region_for
from ._relaxation import Expansion, prior_rounding, truncation
from ._spectrum import Rank, Spectrum, decompose
from ._trend import FUNCTIONS, Basis, as_basis, regressors

__all__ = ["FieldFit", "LinearModel", "Quadrature", "RandomField", "Regression", "Spectrum", "bayesian_quadrature"]
