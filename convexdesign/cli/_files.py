"""The files of `design` and `evaluate`, as points in one coordinate system."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from .._support.checks import Array
from ..errors import InputError
from ..io import Table, as_crs, coded, is_geographic, listed, stated_system
from ..space import KM_A_DEGREE, Measure, axis_of, metres_in, transformed
from ._covariates import Covariates
from ._inputs import coordinate_columns, in_degrees, named_system, read
from ._report import say

if TYPE_CHECKING:
    from pyproj import CRS

# The options that name a file beside the main one.
_ROLES = ("existing", "target", "pilot", "sites")

# Longitude and latitude as GPS gives them, which is assumed for degrees in no named system.
WGS84 = "EPSG:4326"

# No longitude is larger, so a larger coordinate is not in degrees.
FULL_CIRCLE = 360

_METRES_IN_KM = 1000.0

_UNIT_SYMBOLS = {"metre": "m", "foot": "ft"}

# A point takes the covariates of a cell within this many spacings. That reaches a cell's corners, at 0.71, and also
# a station just beyond the edge of the grid.
_REACH_OF_CELL = 1.5


class Files:
    """A command's tables, which give their rows as points in the coordinate system of the main one.

    The columns of a point are its coordinates, then its covariates, and last its noise if --noise-column is given.

    Attributes:
        main: The table of the command's first argument.
        others: The other tables, by the option that names each: "existing", "target", "pilot" or "sites".
        names: The main table's coordinate columns.
        lonlat: Whether the coordinates are longitude and latitude, so that distances are in km on the sphere.
        crs: The common coordinate system, if it is known.
    """

    def __init__(self, args: Namespace) -> None:
        self.args = args
        self.main = read(args, args.file, args.columns)
        self.names, self.lonlat = in_degrees(args, coordinate_columns(args, self.main))
        self._named_crs = named_system(args)
        self.crs = self._system_of(self.main, self.lonlat)
        if is_geographic(self.crs) and args.lonlat is not False:
            self.lonlat = True
        if self.lonlat and len(self.names) > 2:
            raise InputError(
                f"Longitude and latitude do not combine with {self.names[2]!r} as a coordinate. Project them, "
                "make it one of the --covariates, or take degrees as a plane with --no-lonlat."
            )

        # The system gives --spacing its unit, so it must be settled before any other file's grid is laid.
        paths = {role: getattr(args, role) for role in _ROLES if getattr(args, role, None)}
        if self.crs is None:
            self.crs = self._system_from_others(paths)
        self.others = self._read_others(paths)

        self.covariates = Covariates(args, self.main)
        self.main = self.covariates.without_coded_rows(self.main)
        if "target" in self.others and self.covariates.are_in(self.others["target"]):
            self.others["target"] = self.covariates.without_coded_rows(self.others["target"])
        self.covariates.collect_levels([self.main, *self.others.values()])

    def _read_others(self, paths: dict[str, str]) -> dict[str, Table]:
        """The tables by their role. A file with two roles is read once, since it may be standard input."""
        by_path = {}
        by_role = {}
        for role, path in paths.items():
            if path not in by_path:
                by_path[path] = read(self.args, path, self.names, self._metres_in_unit())
            by_role[role] = by_path[path]
        return by_role

    # Coordinate systems

    def _system_of(self, table: Table, is_in_degrees: bool) -> CRS | None:
        """A GIS file's own system; for a plain table that of --crs, unless that is projected and the table is not."""
        if table.geometry_columns:
            return table.crs
        if is_in_degrees and self._named_crs is not None and not self._named_crs.is_geographic:
            return as_crs(WGS84)
        return self._named_crs

    def _system_from_others(self, paths: dict[str, str]) -> CRS | None:
        """A main table without a system is taken to share that of the files that have one."""
        systems = [system for system in map(stated_system, paths.values()) if system is not None]
        if self.lonlat and systems:
            return as_crs(WGS84)
        for system in systems:
            if not system.is_geographic:
                return system
        return None

    def _metres_in_unit(self) -> float | None:
        """The unit of distances in metres, if it is known."""
        if self.lonlat:
            return _METRES_IN_KM
        if self.crs is None:
            return None
        return metres_in(self.crs)

    @property
    def unit(self) -> str:
        """The name of the unit of distances; empty if it is unknown."""
        if self.lonlat:
            return "km"
        if self.crs is None:
            return ""
        name = self.crs.axis_info[0].unit_name
        return _UNIT_SYMBOLS.get(name, name)

    # Rows as points

    def places(self, table: Table) -> Array:
        """The (rows, coordinates) places of a table in the common system."""
        names, is_in_degrees = self._coordinates_of(table)
        source = self._system_of(table, is_in_degrees)
        places = table.points(names, is_in_degrees)
        self._check_known(table, places)

        if is_in_degrees and source is None and self.crs is not None:
            source = as_crs(WGS84)
        if is_in_degrees != self.lonlat and (source is None or self.crs is None):
            in_plane = self.main if is_in_degrees else table
            raise InputError(f"One file is in degrees and {in_plane.path} is not. Name its system with --crs.")
        horizontal = transformed(places[:, :2], source, self.crs, table.path)
        return np.hstack([horizontal, places[:, 2:]])

    def _coordinates_of(self, table: Table) -> tuple[list[str], bool]:
        """A table's coordinate columns, and whether they are degrees: those of the main table, or else its own."""
        usual = table.usual_coordinates()
        if usual is None or table is self.main or len(self.names) == 1:
            return self.names, self.lonlat
        if not table.geometry_columns and all(map(table.coordinate, self.names[:2])):
            return self.names, self.lonlat

        is_in_degrees = axis_of(usual[0]) == "longitude" and self.args.lonlat is not False
        # Beside a main table in degrees, an x and y of no known system are degrees too if they are small enough.
        if self.lonlat and not table.geometry_columns and self._named_crs is None:
            with_numbers = table.with_decimal_degrees(usual[0]).with_decimal_degrees(usual[1])
            largest = np.abs(with_numbers.points(usual, lonlat=False)).max()
            if largest <= FULL_CIRCLE:
                is_in_degrees = True
        return usual + self.names[2:], is_in_degrees

    def _check_known(self, table: Table, places: Array) -> None:
        """Refuse rows with the same no-data code in both coordinates. A single coordinate may really be -999."""
        if places.shape[1] == 1:
            return
        unknown = coded(places[:, 0], self.args.nodata) & (places[:, 0] == places[:, 1])
        if unknown.any():
            rows = listed(table.lines(unknown))
            raise InputError(f"{table.path}, {rows}: the place is a no-data code. Delete or correct it.")

    def points(self, table: Table | None, *, measured: bool = True) -> Array:
        """A table's rows as points; for None, no points of the same width. Only `measured` points need a noise."""
        if table is None:
            first_row = replace(self.main, rows=self.main.rows[:1])
            return self.points(first_row)[:0]

        columns = [self.places(table)]
        if self.main.spacing and table is not self.main and not self.covariates.are_in(table):
            columns += self.covariates.columns(self._cells_under(table))
        else:
            columns += self.covariates.columns(table)
        if self.args.noise_column:
            columns.append(self._noise(table, measured))
        return np.column_stack(columns)

    def _noise(self, table: Table, measured: bool) -> Array:
        """The values of --noise-column. --noise stands in for a missing column, which is otherwise refused."""
        name = self.args.noise_column
        if measured and (table.has(name) or self.args.noise is None):
            return table.numbers(name, least=0)
        return np.full(len(table.rows), self.args.noise or 0.0)

    def _cells_under(self, table: Table) -> Table:
        """The main table, which is a grid, with the row of the nearest cell for each of another table's points."""
        places = self.places(table)[:, :2]
        centres = self.places(self.main)[:, :2]
        if self.lonlat:
            # The spacing is in km, and a degree of longitude shrinks with the cosine of the latitude.
            latitude = np.radians(np.mean(places[:, 1]))
            km_in_degrees = np.array([np.cos(latitude), 1]) * KM_A_DEGREE
            places = places * km_in_degrees
            centres = centres * km_in_degrees
        distances, cells = KDTree(centres).query(places)
        outside = distances > _REACH_OF_CELL * (self.main.spacing or 0)
        if outside.any():
            raise InputError(
                f"{table.path}, {listed(table.lines(outside))}: outside the cells of {self.main.path}, which give the "
                "covariates. Add those as columns."
            )
        return replace(self.main, rows=[self.main.rows[cell] for cell in cells])

    @property
    def target_table(self) -> Table:
        return self.others.get("target", self.main)

    def target(self) -> Measure:
        """The points to predict, with weights that sum to 1."""
        table = self.target_table
        points = self.points(table, measured=False)
        weights = np.ones(len(table.rows))
        if self.args.weight:
            weights = table.numbers(self.args.weight, least=0)
        if table.spacing and is_geographic(table.crs):  # Such cells shrink towards the poles.
            weights = weights * np.cos(np.radians(table.numbers("latitude")))
        return Measure(points, weights).normalized()

    def outline(self) -> list[Array]:
        """The rings of all files' polygons, in the common system."""
        rings = []
        for table in (self.main, *self.others.values()):
            for ring in table.outline:
                rings.append(transformed(ring, table.crs, self.crs, table.path))
        return rings

    # The report

    def describe(self) -> None:
        """Report the coordinates, their system, and the size of each grid."""
        text = ", ".join(self.names)
        if self.lonlat:
            text += " (longitude and latitude, in degrees)"
        if self.crs is not None:
            text += f"; {self.crs.name}; distances in {self.unit}"
        say(self.args, "Coordinates", text)
        self._describe_grid("Grid", self.main)
        if "target" in self.others:
            self._describe_grid("Target grid", self.others["target"])

    def _describe_grid(self, label: str, table: Table) -> None:
        """Report a table's cells, if it is a grid, with their spacing in the common unit."""
        if not table.spacing:
            return
        spacing = table.spacing
        metres = self._metres_in_unit()
        if table.crs is not None and metres:
            spacing *= metres_in(table.crs) / metres
        say(self.args, label, f"{len(table.rows)} cells of {spacing:.4g} {self.unit}".strip())
