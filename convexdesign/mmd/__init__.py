"""Points that represent a measure, by the maximum mean discrepancy (MMD).

For a kernel k, a target mu of mass 1 has the *potential* p(x) = integral of k(x, y) dmu(y), and the *energy* E, which
is the integral of p. The squared MMD of points with weights w and kernel matrix K is

    w' K w - 2 p' w + E.

`herd` lowers it point by point, and `mmd_design` searches for the best n points.
"""

from ._herding import herd
from ._mmd_design import mmd_design

__all__: list[str] = []
