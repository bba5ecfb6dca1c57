"""Random fields: kriging, fitting, spectra and quadrature."""

from ._box import SAMPLED, BoxIMSE
from ._data import noise_at
from ._equations import ErrorKernel, check_site_count, rounding_level, rounding_sizes, variance_rounding, white_of
from ._field import FieldFit, RandomField, as_field, conditioned, field_points, named
from ._information import SingularCovarianceError, information_names, whitened_information
from ._likelihood import leave_one_out
from ._prior import prior_rounding
from ._quadrature import Quadrature, bayesian_quadrature
from ._relaxation import Expansion, truncation
from ._spectrum import Rank, Spectrum, decompose
from ._trend import FUNCTIONS, Basis, as_basis, regressors

__all__: list[str] = []
