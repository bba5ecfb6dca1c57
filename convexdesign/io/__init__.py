"""Reading users' tables, and writing results."""

from ._numbers import parse
from ._reading import MAX_BYTES, MAX_ROWS
from ._table import Format, Table, read_table
from ._writing import check_outputs, write_bytes, write_rows

__all__: list[str] = []
