"""Where runs may go: factors, the conditions on them, and the moves that stay inside."""

from ._factors import Factor, as_columns, settings_of, shown, symbol, with_names, with_symbols
from ._moves import Moves
from ._region import Region, as_region

__all__: list[str] = []
