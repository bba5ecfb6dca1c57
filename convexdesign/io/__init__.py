"""Reading users' tables and GIS files, and writing results."""

from ._destination import apart_from, check_format, check_outputs, ending_of
from ._gis import VECTORS, as_crs, lattice_of, library, write_points, write_raster
from ._layout import listed, note
from ._numbers import Stored, parse
from ._opening import read_table
from ._reading import MAX_BYTES, MAX_ROWS
from ._table import Format, Table
from ._transaction import all_or_none
from ._values import coded, measurements
from ._writing import write_bytes, write_rows

__all__: list[str] = []
