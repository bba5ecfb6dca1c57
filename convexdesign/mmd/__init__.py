"""Points that represent a measure, by the maximum mean discrepancy."""

from ._herding import herd
from ._mmd_design import mmd_design

__all__: list[str] = []
