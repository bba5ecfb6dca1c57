"""Back ends for `DesignProblem.solve`, and the interface for writing one."""

from ._base import Attempt, Proved, Refusal, Settings, Solver, as_attempt, out_of_time, require_fit, settings_for
from ._check import check
from ._direct import Direct
from ._gradient import Gradient
from ._vertex_exchange import VertexExchange
from .conic._solver import Conic, NoMinimum, installed, scaled_alternative
from .newton._solver import Newton, newton_attempt, suits_least_squares

__all__: list[str] = []
