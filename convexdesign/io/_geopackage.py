"""A GeoPackage as the SQLite database that it is: what it holds, and whether it is in use."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..errors import InputError

# Long enough for another program to finish a save, and short enough not to look like a hang.
_LOCK_SECONDS = 2.0

RESERVED_PREFIXES = ("gpkg", "rtree_", "sqlite_")
STYLES_TABLE = "layer_styles"


def _in_use(file: Path) -> InputError:
    return InputError(f"Cannot write {file}: another program has it open for editing. Close it there first.")


@contextmanager
def _opened(file: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(file, timeout=_LOCK_SECONDS)) as database:
            yield database
    except sqlite3.DatabaseError as error:
        if "locked" in str(error):
            raise _in_use(file) from None
        raise InputError(
            f"Cannot write {file}: it is not a readable GeoPackage ({error}). Delete it, or choose another name."
        ) from None


def check_closed(file: Path) -> None:
    """Refuse a file that another program is editing, whose changes would go to the file that was replaced."""
    with _opened(file) as database:
        database.execute("BEGIN IMMEDIATE")
        database.rollback()
    # The last connection to close folds the write-ahead log into the file, so a log that remains is in use.
    if file.with_name(f"{file.name}-wal").exists():
        raise _in_use(file)


def tables(file: Path) -> dict[str, str]:
    """The kind of each table by its name: "points", "shapes", "raster" or "other"."""
    with _opened(file) as database:
        stored = dict(database.execute("SELECT name, type FROM sqlite_master WHERE type IN ('table', 'view')"))
        # Names are lowered in Python alone: SQLite's lower() leaves letters such as É as they are.
        query = "SELECT table_name, data_type FROM gpkg_contents"
        contents = {name.lower(): kind for name, kind in database.execute(query)}
        geometries = {}
        if "gpkg_geometry_columns" in stored:
            query = "SELECT table_name, upper(geometry_type_name) FROM gpkg_geometry_columns"
            geometries = {name.lower(): kind for name, kind in database.execute(query)}
    kinds = {}
    for name, storage in stored.items():
        if contents.get(name.lower()) in ("tiles", "2d-gridded-coverage"):
            kinds[name] = "raster"
        elif storage == "view" or name.lower() not in geometries:
            kinds[name] = "other"
        elif geometries[name.lower()] == "POINT":
            kinds[name] = "points"
        else:
            kinds[name] = "shapes"
    return kinds
