"""The files of a command, as points in one coordinate system: coordinates, covariates, noise."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._support.checks import Array
from ..errors import InputError
from ..io import Format, Table, as_crs, coded, listed, note, read_table
from ..space import KM_A_DEGREE, Measure, axis_of, key, metres_in, transformed, words

_FAR, _ELSEWHERE = 2, 50  # Distances from the region, in its diagonals, that get a note and a refusal.


def say(args: Namespace, label: str, text: str) -> None:
    """Add a line to the report, which is printed after the work so that a refusal stays one line."""
    if not args.quiet:
        args.report.append(f"{label + ':' * bool(label):<15}{text}")


def read(args: Namespace, path: str, wanted: list[str] | None, metres: float | None = None) -> Table:
    """`metres` is the unit of --spacing, if it is not the file's own."""
    decimal, crs = {"point": ".", "comma": ","}.get(args.decimal), getattr(args, "crs", None)
    return read_table(
        path, wanted or [], Format(args.encoding, decimal, getattr(args, "spacing", None), crs and as_crs(crs), metres)
    )


def in_degrees(args: Namespace, names: list[str]) -> tuple[list[str], bool]:
    """The columns with longitude and latitude first, if there are such, and whether they are taken as degrees."""
    axes = [axis_of(name) for name in names]
    if args.lonlat is False:
        return names, False
    if axes.count("longitude") == axes.count("latitude") == 1:
        pair = [names[axes.index(axis)] for axis in ("longitude", "latitude")]
        return pair + [name for name in names if name not in pair], True
    if args.lonlat and (len(names) < 2 or axes[0] == "latitude" or axes[1] == "longitude"):
        raise InputError(f"--lonlat needs --columns that start with longitude, then latitude, not {', '.join(names)}.")
    return names, bool(args.lonlat)


def _coordinates(args: Namespace, table: Table) -> list[str]:
    if (names := args.columns or table.usual_coordinates()) is not None:
        return names
    roles = [getattr(args, role, None) for role in ("weight", "cost", "allowed", "noise_column", "fit")]
    taken = {key(name) for name in [*roles, *args.covariates, *args.classes] if name}
    names = [name for name in table.numeric_columns() if key(name) not in taken]
    if not 1 <= len(names) <= 2:
        raise InputError(f"Name the coordinates of {table.path} with --columns, from: {', '.join(table.header)}.")
    note(f"No column of {table.path} is named as a coordinate, so they are {', '.join(names)}. See --columns.")
    return names


class Files:
    """`tables` by their role. Everything is brought into the system of the main one, `table`."""

    def __init__(self, args: Namespace) -> None:
        self.args, self.table = args, read(args, args.file, args.columns)
        self.names, self.lonlat = in_degrees(args, _coordinates(args, self.table))
        self.given = args.crs and as_crs(args.crs)
        self.crs = self._system(self.table, self.lonlat)
        self.lonlat |= self.crs is not None and self.crs.is_geographic and args.lonlat is not False
        if self.lonlat and len(self.names) > 2:
            raise InputError(
                f"Longitude and latitude do not combine with {self.names[2]!r} as a coordinate. Project them, "
                "make it one of the --covariates, or take degrees as a plane with --no-lonlat."
            )
        paths = {role: getattr(args, role, None) for role in ("existing", "target", "pilot", "sites")}
        opened = {path: read(args, path, self.names, self._metres()) for path in dict.fromkeys(paths.values()) if path}
        self.tables = {role: opened[path] for role, path in paths.items() if path}
        if self.crs is None:  # A plain table is taken to share the system of the files that have one.
            systems = [one.crs for one in opened.values() if one.crs is not None]
            own = next((one for one in systems if not one.is_geographic), None)
            self.crs = as_crs("EPSG:4326") if self.lonlat and systems else own
        names = {key(name): name for name in [*args.covariates, *args.classes]}.values()
        self.classes: dict[str, list[Any]] = {
            name: [] for name in names if name in args.classes or not self.table.is_numeric(name)
        }
        self.slopes = [name for name in names if name not in self.classes]
        self.table = self._with_data(self.table)
        if "target" in self.tables and all(map(self.tables["target"].has, names)):
            self.tables["target"] = self._with_data(self.tables["target"])
        self.classes = {name: self._levels(name) for name in self.classes}
        self._check_places()

    def _metres(self) -> float | None:
        return 1000.0 if self.lonlat else None if self.crs is None else metres_in(self.crs)

    def _system(self, table: Table, degrees: bool) -> Any:
        if table.geometry_columns:
            return table.crs
        return as_crs("EPSG:4326") if degrees and self.given and not self.given.is_geographic else self.given

    @property
    def unit(self) -> str:
        """Of distances; empty if it is unknown."""
        name = "km" if self.lonlat else "" if self.crs is None else self.crs.axis_info[0].unit_name
        return {"metre": "m", "foot": "ft"}.get(name, name)

    def places(self, table: Table) -> Array:
        """A file's coordinates: the columns that the main file has, or else its own."""
        names, degrees, own = self.names, self.lonlat, table.usual_coordinates()
        if (
            own is not None
            and table is not self.table
            and len(names) > 1
            and (table.geometry_columns or not all(map(table.coordinate, names[:2])))
        ):
            names, degrees = [*own, *names[2:]], axis_of(own[0]) == "longitude" and self.args.lonlat is not False
            degrees |= (
                self.lonlat
                and not table.geometry_columns
                and not self.given
                and np.abs(table.points(own, False)).max() <= 360
            )
        source, points = self._system(table, degrees), table.points(names, degrees)
        if (
            unknown := coded(points[:, 0], self.args.nodata) & (points[:, 0] == points[:, :2][:, -1]) & (len(names) > 1)
        ).any():
            raise InputError(
                f"{table.path}, {listed(table.lines(unknown))}: the place is a no-data code. Delete or correct it."
            )
        if degrees and source is None and self.crs is not None:
            source = as_crs("EPSG:4326")
        if degrees != self.lonlat and (source is None or self.crs is None):
            plain = self.table if degrees else table
            raise InputError(f"One file is in degrees and {plain.path} is not. Name its system with --crs.")
        return np.c_[transformed(points[:, :2], source, self.crs, table.path), points[:, 2:]]

    def _levels(self, name: str) -> list[Any]:
        return list(
            dict.fromkeys(
                one
                for table in (self.table, *self.tables.values())
                if table is self.table or table.has(name)
                for one in table.classes(name)
            )
        )

    def _coded(self, table: Table) -> list[tuple[str, Array]]:
        columns = [(name, table.numbers(name)) for name in self.slopes]
        columns += [(name, table.numbers(name)) for name in self.classes if table.is_numeric(name)]
        return [(name, mask) for name, values in columns if (mask := coded(values, self.args.nodata)).any()]

    def _with_data(self, table: Table) -> Table:
        """Without the rows that have a no-data code for a covariate."""
        kept = np.ones(len(table.rows), bool)
        for name, mask in self._coded(table):
            note(f"{table.path}, {listed(table.lines(mask))}: left out for the no-data code in {name}.")
            kept &= ~mask
        if not kept.any():
            raise InputError(f"Every row of {table.path} has a no-data code for a covariate. Check --covariates.")
        return table if kept.all() else replace(table, rows=[table.rows[i] for i in np.flatnonzero(kept)])

    def _check_places(self) -> None:
        args, region = self.args, self.places(self.table)[:, :2]
        low, high = region.min(axis=0), region.max(axis=0)
        northing = np.abs(region[:, -1])
        if (
            len(low) == 2
            and not self.lonlat
            and args.lonlat is None
            and self.crs is None
            and np.abs(region).max() <= 360
            and max(15, np.ptp(northing)) < northing.min() <= northing.max() <= 90
        ):
            note(f"{', '.join(self.names)} look like degrees, but are taken as a plane. If so, give --lonlat.")
        if self.crs is not None and self.crs.to_epsg() == 3857:
            note("Web Mercator stretches distances away from the equator; lengths and spacings are in its own metres.")
        for name in self.slopes:
            if {"code", "class", "type"} & {word[-k:] for word in words(name) for k in (4, 5)}:
                note(f"{name} is taken as a number with a slope. If it holds classes, name it in --classes.")
        for role, table in self.tables.items() if (size := np.linalg.norm(high - low)) else ():
            offsets = self.places(table)[:, :2] - (low + high) / 2
            if self.lonlat:
                offsets[:, 0] = (offsets[:, 0] + 180) % 360 - 180
            away = np.linalg.norm(np.maximum(np.abs(offsets) - (high - low) / 2, 0), axis=1) / size
            remedy = "Look for degrees against metres, or swapped columns; --crs names a table's system."
            if away.min() > _ELSEWHERE and role != "pilot":
                distance = f"{away.min() * size * (KM_A_DEGREE if self.lonlat else 1):.3g} {self.unit}".strip()
                raise InputError(f"{table.path} lies nowhere near {self.table.path}: {distance} away. {remedy}")
            if role in ("existing", "sites") and (far := away > (_FAR if away.min() > _FAR else _ELSEWHERE)).any():
                note(f"{table.path}, {listed(table.lines(far))}: far outside {self.table.path}. {remedy}")

    def _covariates(self, table: Table) -> list[Array]:
        if self.table.spacing and not all(map(table.has, [*self.slopes, *self.classes])) and table is not self.table:
            table = self._sampled(table)
        for name, mask in self._coded(table):
            raise InputError(f"{table.path}, {listed(table.lines(mask))}: {name} holds a no-data code. Fill it in.")
        columns = [table.numbers(name) for name in self.slopes]
        for name, levels in self.classes.items():
            own = np.array(table.classes(name), object)
            columns += [1.0 * (own == level) for level in levels[self.args.trend != "none" :]]
        return columns

    def _sampled(self, table: Table) -> Table:
        """For each of a file's points, the row of the main grid's cell there."""
        scale = np.array([np.cos(np.radians(np.mean(self.places(table)[:, 1]))), 1]) * KM_A_DEGREE if self.lonlat else 1
        distances, cells = KDTree(self.places(self.table)[:, :2] * scale).query(self.places(table)[:, :2] * scale)
        if (outside := distances > 1.5 * (self.table.spacing or 0)).any():
            raise InputError(
                f"{table.path}, {listed(table.lines(outside))}: outside the cells of {self.table.path}, which give the "
                "covariates. Add those as columns."
            )
        return replace(self.table, rows=[self.table.rows[cell] for cell in cells])

    def points(self, table: Table | None, *, measured: bool = True) -> Array:
        if table is None:
            return self.points(replace(self.table, rows=self.table.rows[:1]))[:0]
        args, columns = self.args, [self.places(table), *self._covariates(table)]
        if args.noise_column:
            given = measured and (table.has(args.noise_column) or args.noise is None)
            columns.append(
                table.numbers(args.noise_column, least=0) if given else np.full(len(table.rows), args.noise or 0.0)
            )
        return np.column_stack(columns)

    def target(self) -> Measure:
        table = self.tables.get("target", self.table)
        points, weights = self.points(table, measured=False), np.ones(len(table.rows))
        if self.args.weight:
            weights = table.numbers(self.args.weight, least=0)
        if table.spacing and table.crs is not None and table.crs.is_geographic:  # Such cells shrink towards the poles.
            weights = weights * np.cos(np.radians(table.numbers("latitude")))
        return Measure(points, weights).normalized()

    def outline(self) -> list[Array]:
        tables = [self.table, *self.tables.values()]
        return [transformed(ring, table.crs, self.crs, table.path) for table in tables for ring in table.outline]

    def describe(self) -> None:
        system = "" if self.crs is None else f"; {self.crs.name}"
        degrees, unit = (
            " (longitude and latitude, in degrees)" * self.lonlat,
            f"; distances in {self.unit}" * bool(system),
        )
        say(self.args, "Coordinates", ", ".join(self.names) + degrees + system + unit)
        for label, table in (("Grid", self.table), ("Target grid", self.tables.get("target"))):
            if table is not None and table.spacing:
                factor = metres_in(table.crs) / metres if table.crs is not None and (metres := self._metres()) else 1
                say(self.args, label, f"{len(table.rows)} cells of {table.spacing * factor:.4g} {self.unit}".strip())
