"""From the options and files of a command to points and a random field."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import kernels
from .._checks import Array
from .._columns import axis_of, key
from ..errors import DesignWarning, InputError
from ..io import Format, Table, read_table
from ..kernels import locations
from ..measures import Measure
from ..models import Basis, RandomField

KERNELS = {
    kind.__name__.lower(): kind for kind in (kernels.Matern, kernels.Exponential, kernels.Gaussian, kernels.Spherical)
}


def say(args: Namespace, label: str, text: str) -> None:
    """Add a line to the report, which is printed after the work so that a refusal stays one line."""
    if not args.quiet:
        args.report.append(f"{label + ':':<15}{text}")


def read(args: Namespace, path: str, wanted: list[str] | None) -> Table:
    decimal = {"point": ".", "comma": ","}.get(args.decimal)
    return read_table(path, wanted or [], Format(args.encoding, decimal))


def _coordinates(args: Namespace, table: Table) -> tuple[list[str], bool]:
    """The coordinate columns, and whether they are longitude and latitude."""
    names = args.columns or table.usual_coordinates()
    if names is None:
        roles = [getattr(args, role, None) for role in ("weight", "cost", "allowed", "noise_column", "fit")]
        taken = {key(name) for name in [*roles, *args.covariates] if name}
        names = [name for name in table.numeric_columns() if key(name) not in taken]
        if not 1 <= len(names) <= 2:
            raise InputError(
                f"Say which columns of {table.path} are coordinates with --columns, from: {', '.join(table.header)}."
            )
    if args.lonlat and len(names) != 2:
        raise InputError("--lonlat needs two --columns: longitude, then latitude.")
    return in_degrees(args, names) if len(names) == 2 else (names, False)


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


def _trend(polynomial: Basis, dim: int, west: float | None, covariates: Array, points: Array) -> Array:
    """The polynomial in the coordinates, beside the covariates."""
    return np.hstack([polynomial(_unwrapped(points[:, :dim], west)), points[:, dim:] - covariates])


def _unwrapped(coordinates: Array, west: float | None) -> Array:
    return coordinates if west is None else np.column_stack([(coordinates[:, 0] - west) % 360, coordinates[:, 1]])


def _last_column(points: Array) -> Array:
    return points[:, -1]


def _without_last(trend: partial[Array], points: Array) -> Array:
    return trend(points[:, :-1])


@dataclass
class Survey:
    """The main file of a command, and how the points of any file are read: coordinates, covariates, noise."""

    args: Namespace
    table: Table
    names: list[str]
    lonlat: bool

    @classmethod
    def open(cls, args: Namespace) -> "Survey":
        table = read(args, args.file, args.columns)
        return cls(args, table, *_coordinates(args, table))

    def read(self, path: str) -> Table:
        return read(self.args, path, self.names)

    def points(self, table: Table, *, measured: bool = True) -> Array:
        args, columns = self.args, [table.points(self.names, self.lonlat)]
        columns += [table.numbers(name) for name in args.covariates]
        if args.noise_column:
            listed = measured and (table.has(args.noise_column) or args.noise is None)
            columns.append(
                table.numbers(args.noise_column, least=0) if listed else np.full(len(table.rows), args.noise or 0.0)
            )
        return np.column_stack(columns)

    def target(self, table: Table) -> Measure:
        weights = table.numbers(self.args.weight, least=0) if self.args.weight else None
        return Measure(self.points(table, measured=False), weights).normalized()

    def field(self, region: Array, pilot: Table | None, n: int) -> RandomField:
        """The field that the options describe, fitted if they ask for it. Reports what was assumed."""
        args, dim = self.args, len(self.names)
        # The usual length for n well-spread points: the width of the region times n^(-1/d).
        widths = np.ptp(locations(self._placed(kernels.Gaussian()), region), axis=0)
        spacing = float(np.linalg.norm(widths) / np.sqrt(dim) * n ** (-1 / dim)) or 1.0
        smooth, trend = self._smooth_kernel(spacing), self._trend(region)

        def assembled(nugget: float | None, noise: float | None) -> RandomField:
            kernel = self._placed(smooth + kernels.Nugget(nugget or 0.0))
            return RandomField(kernel, trend=trend, noise=_last_column if args.noise_column else noise or 0.0)

        if args.fit is None:
            field = assembled(args.nugget, args.noise)
            if args.length_scale is None:
                reason = f"the usual spacing of {n} sites here; give --length-scale or --fit"
                say(args, "Assumed", f"length scale {spacing:.6g}, {reason}")
        else:
            sites, values = self._pilot(pilot)
            # Small-scale variation is fitted as a nugget, or as noise if some place was measured twice.
            repeats = len(np.unique(sites[:, :dim], axis=0)) < len(sites)
            if repeats and args.noise is None and not args.noise_column:
                field = self._fitted(assembled(args.nugget, 0.1), sites, values)
            else:
                field = self._fitted(assembled(0.1 if args.nugget is None else args.nugget, args.noise), sites, values)
        self._check_length(smooth, region)
        self._describe(field, smooth)
        return field

    def _check_length(self, smooth: kernels.Kernel, region: Array) -> None:
        """A length in other units than the coordinates makes all designs alike."""
        if not self.args.length_scale or len(points := np.unique(region, axis=0)) < 10:
            return
        kernel, some = self._placed(smooth), points[:: len(points) // 20 + 1]
        correlations = kernel(some, points) / kernel.diagonal(some)[:, None]
        if correlations[correlations < 1].max(initial=0) < 1e-3:
            units = "km" if self.lonlat else "the coordinates' unit"
            message = f"At this length_scale even neighbouring rows are uncorrelated. Is it in {units}?"
            warnings.warn(message, DesignWarning, stacklevel=1)

    def _smooth_kernel(self, spacing: float) -> kernels.Kernel:
        args, lengths = self.args, self.args.length_scale or [spacing]
        if args.smoothness is not None and args.kernel != "matern":
            raise InputError("--smoothness belongs to --kernel matern; drop one of them.")
        if self.lonlat and (args.rotation is not None or len(lengths) > 1):
            raise InputError("Longitude and latitude take one --length-scale, in km, and no --rotation.")
        if args.rotation is not None and len(lengths) != 2:
            raise InputError("--rotation needs two lengths, such as --length-scale 1200,600.")
        given = {"nu": args.smoothness, "variance": args.variance, "rotation": args.rotation}
        return KERNELS[args.kernel](length_scale=lengths, **{k: v for k, v in given.items() if v is not None})

    def _fitted(self, field: RandomField, sites: Array, values: Array) -> RandomField:
        args = self.args
        fixed = [name for name in field.kernel.parameters if "length_scale" in name and args.length_scale]
        fixed += ["0.variance"] * bool(args.variance) + ["1.variance"] * bool(args.nugget)
        fixed += ["noise"] * bool(args.noise and not args.noise_column)
        if args.length_scale and args.variance and args.nugget is not None:
            raise InputError("--fit has nothing left to fit; drop it, or one of --length-scale, --variance, --nugget.")
        fit = field.fit(sites, values, method=args.fit_method, fixed=fixed, rng=args.seed)
        what = f"{f'log({args.fit})' if args.log else args.fit} at {len(values)} sites"
        say(args, "Fitted", f"{what} by {args.fit_method.upper()}, log-likelihood {fit.log_likelihood:.6f}")
        return fit.field

    def _placed(self, kernel: kernels.Kernel) -> kernels.Kernel:
        return kernel.on_sphere() if self.lonlat else kernel.on(range(len(self.names)))

    def _trend(self, region: Array) -> partial[Array] | None:
        args, dim = self.args, len(self.names)
        if args.trend == "none" and not args.covariates:
            return None
        # Longitudes are counted from the far side of the globe, so that a trend does not jump inside the region.
        west = float(np.angle(np.exp(1j * np.radians(region[:, 0])).sum(), deg=True)) - 180 if self.lonlat else None
        polynomial = Basis(None if args.trend == "none" else args.trend, _unwrapped(region[:, :dim], west))
        centres = region[:, dim : dim + len(args.covariates)].mean(axis=0) * (args.trend != "none")
        trend = partial(_trend, polynomial, dim, west, centres)
        return partial(_without_last, trend) if args.noise_column else trend

    def _pilot(self, pilot: Table | None) -> tuple[Array, Array]:
        if pilot is None:
            raise InputError(f"--fit reads {self.args.fit!r} from the file of --pilot or --existing; give one of them.")
        if (blank := pilot.first_blank(self.args.fit)) is not None:
            remedy = "holds no measurement. Fill it, or give the measured sites alone as --pilot."
            raise pilot.error(blank, self.args.fit, remedy)
        values = pilot.numbers(self.args.fit)
        if self.args.log and values.min() <= 0:
            raise pilot.error(
                int(np.argmax(values <= 0)), self.args.fit, "has no logarithm. Correct it, or drop --log."
            )
        return self.points(pilot), np.log(values) if self.args.log else values

    def _describe(self, field: RandomField, smooth: kernels.Kernel) -> None:
        args, values = self.args, field.kernel.parameters
        lengths = ",".join(f"{value:.6g}" for name, value in values.items() if "length_scale" in name)
        parts = [
            f"matern {smooth.nu:g}" if type(smooth) is kernels.Matern else args.kernel,
            f"length scale {lengths}" + " km" * self.lonlat,
            f"variance {values['0.variance']:.6g}",
            f"nugget {values['1.variance']:.6g}",
            *([f"noise {args.noise_column or format(field.noise, '.6g')}"] if field.noise else []),
            "trend " + " + ".join([args.trend, *args.covariates]),
        ]
        say(args, "Model", ", ".join(parts))
        say(args, "Coordinates", ", ".join(self.names) + " (longitude and latitude, in degrees)" * self.lonlat)
