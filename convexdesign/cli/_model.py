"""From the options of a command to a random field, fitted if they ask for it."""

import warnings
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import kernels
from .._support.checks import Array
from .._support.runtime import Deadline
from ..errors import DesignError, DesignWarning, InputError
from ..io import Table, measurements, note
from ..kernels import locations
from ..kriging import Basis, RandomField, leave_one_out
from ..regression import independent_columns
from ..space import words
from ._files import Files, say
from ._options import KERNELS

_VERTICAL = {"depth", "z", "elev", "elevation", "height", "altitude", "time", "year", "day"}
_UNLIKE = 10  # An axis whose extent is this many times off the others' has a unit of its own.
_FITTING = 0.5  # The share of the time limit that fitting may take.
_COMPARED = 1000  # With more sites, fitting other kernels would take minutes.


class Fit(NamedTuple):
    name: str
    field: RandomField
    log_likelihood: float
    error: float  # The root mean square of the errors when each site is predicted from the others.
    ratio: float  # The same for errors over their standard errors.


def _trend(polynomial: Basis, dim: int, west: float | None, covariates: Array, points: Array) -> Array:
    """The polynomial in the coordinates, beside the covariates."""
    return np.hstack(
        [polynomial(_unwrapped(points[:, :dim], west)), points[:, dim : dim + len(covariates)] - covariates]
    )


def _unwrapped(coordinates: Array, west: float | None) -> Array:
    return coordinates if west is None else np.column_stack([(coordinates[:, 0] - west) % 360, coordinates[:, 1]])


def _last_column(points: Array) -> Array:
    return points[:, -1]


def _some(trend: partial[Array], columns: Array, points: Array) -> Array:
    return trend(points)[:, columns]


class Model:
    """The `field`; after a fit, the pilot's `sites` and `residuals`, and the `fits` of all kernels, its own first."""

    def __init__(self, files: Files, region: Array, pilot: Table | None, n: int, deadline: Deadline) -> None:
        self.files, self.args, self.dim, self.fits = files, files.args, len(files.names), list[Fit]()
        args, self.stopped = files.args, False
        self._lengths, self._trend = args.length_scale or self._usual_lengths(region, n), self._trend_on(region)
        if args.smoothness is not None and args.kernel != "matern":
            raise InputError("--smoothness belongs to --kernel matern; drop one of them.")
        if files.lonlat and (args.rotation is not None or len(self._lengths) > 1):
            raise InputError("Longitude and latitude take one --length-scale, in km, and no --rotation.")
        if args.rotation is not None and len(self._lengths) != 2:
            raise InputError("--rotation needs two lengths, such as --length-scale 1200,600.")
        if args.fit is None:
            self.field = self._assembled(args.kernel, args.nugget, args.noise, self._trend)
            if args.length_scale is None:
                reason = f"the usual spacing of {n} sites here; give --length-scale or --fit"
                say(args, "Assumed", f"length scale {','.join(f'{one:.6g}' for one in self._lengths)}, {reason}")
        else:
            left = deadline.remaining()
            self._compare(*self._pilot(pilot), Deadline(None if left is None else _FITTING * left))
            self.field = self.fits[0].field
        self._check_length(region)
        say(
            args,
            "Model",
            self.described(args.kernel, self.field)
            + ", trend "
            + " + ".join([args.trend, *files.slopes, *files.classes]),
        )
        files.describe()

    def _usual_lengths(self, region: Array, n: int) -> list[float]:
        """For n well-spread points: the width of the region times n^(-1/d). Depth or time has a width of its own."""
        widths, share = np.ptp(locations(self._placed(kernels.Gaussian()), region), axis=0), n ** (-1 / self.dim)
        if self.dim > 2 and widths.all():
            level = float(np.linalg.norm(widths[:2]) / np.sqrt(2))
            named = any(_VERTICAL.intersection(words(name)) for name in self.files.names[2:])
            if named or np.abs(np.log(widths[2:] / level)).max() > np.log(_UNLIKE):
                return (share * np.r_[level, level, widths[2:]]).tolist()
        return [float(np.linalg.norm(widths) / np.sqrt(self.dim) * share) or 1.0]

    def _smooth(self, name: str) -> kernels.Kernel:
        args = self.args
        given = {
            "nu": args.smoothness if name == "matern" else None,
            "variance": args.variance,
            "rotation": args.rotation,
        }
        return getattr(kernels, name.title())(
            length_scale=self._lengths, **{k: v for k, v in given.items() if v is not None}
        )

    def _placed(self, kernel: kernels.Kernel) -> kernels.Kernel:
        return kernel.on_sphere() if self.files.lonlat else kernel.on(range(self.dim))

    def _assembled(
        self, name: str, nugget: float | None, noise: float | None, trend: partial[Array] | None
    ) -> RandomField:
        kernel = self._placed(self._smooth(name) + kernels.Nugget(nugget or 0.0))
        return RandomField(kernel, trend=trend, noise=_last_column if self.args.noise_column else noise or 0.0)

    def _trend_on(self, region: Array) -> partial[Array] | None:
        args, dim = self.args, self.dim
        covariates = region[:, dim : region.shape[1] - bool(args.noise_column)]
        if args.trend == "none" and not covariates.size:
            return None
        # Longitudes are counted from the far side of the globe, so that a trend does not jump inside the region.
        west = (
            float(np.angle(np.exp(1j * np.radians(region[:, 0])).sum(), deg=True)) - 180 if self.files.lonlat else None
        )
        polynomial = Basis(None if args.trend == "none" else args.trend, _unwrapped(region[:, :dim], west))
        return partial(_trend, polynomial, dim, west, covariates.mean(axis=0) * (args.trend != "none"))

    def _check_length(self, region: Array) -> None:
        """A length in other units than the coordinates makes all designs alike."""
        if not self.args.length_scale or len(points := np.unique(region, axis=0)) < 10:
            return
        kernel, some = self._placed(self._smooth(self.args.kernel)), points[:: len(points) // 20 + 1]
        correlations = kernel(some, points) / kernel.diagonal(some)[:, None]
        if correlations[correlations < 1].max(initial=0) < 1e-3:
            units = self.files.unit or "the coordinates' unit"
            note(f"At this length_scale even neighbouring rows are uncorrelated. Is it in {units}?")

    def _pilot(self, pilot: Table | None) -> tuple[Array, Array]:
        args = self.args
        if pilot is None:
            raise InputError(f"--fit reads {args.fit!r} from the file of --pilot or --existing; give one of them.")
        name = pilot.title(args.fit)
        if not (known := np.isfinite(values := measurements(pilot, name, args.nodata))).any():
            raise InputError(f"{pilot.path} has no value of {name}. Name another column with --fit.")
        if args.log and (values <= 0).any():
            raise pilot.error(int(np.argmax(values <= 0)), name, "has no logarithm. Correct it, or drop --log.")
        return self.files.points(pilot)[known], np.log(values[known]) if args.log else values[known]

    def _compare(self, sites: Array, values: Array, deadline: Deadline) -> None:
        args, trend = self.args, self._trend
        if args.length_scale and args.variance and args.nugget is not None:
            raise InputError("--fit has nothing left to fit; drop it, or one of --length-scale, --variance, --nugget.")
        if trend is not None and self.files.classes:  # A class without a station is left for the new sites to learn.
            trend = partial(_some, trend, independent_columns(rows := trend(sites), range(rows.shape[1])))
        self.sites, self.residuals = (
            sites,
            values if trend is None else values - trend(sites) @ np.linalg.lstsq(trend(sites), values)[0],
        )
        self.fits.append(own := self._fitted(args.kernel, sites, values, trend, 6, deadline))
        self.stopped = deadline.passed()
        what = f"{f'log({args.fit})' if args.log else args.fit} at {len(values)} sites"
        say(args, "Fitted", f"{what} by {args.fit_method.upper()}, log-likelihood {own.log_likelihood:.6f}")
        for name in [name for name in KERNELS if name != args.kernel] if len(values) <= _COMPARED else []:
            with warnings.catch_warnings(action="ignore", category=DesignWarning), suppress(DesignError):
                self.fits += (
                    []
                    if deadline.passed()
                    else [self._fitted(name, sites, values, trend, 6 if len(values) < 300 else 3, deadline)]
                )
        say(args, "Kernels", "log-likelihood; leave-one-out error, and its ratio to the predicted one (best near 1)")
        for fit in self.fits:
            say(
                args,
                "",
                f"{fit.log_likelihood:9.2f}  {fit.error:9.4g}  {fit.ratio:5.2f}  {self.described(fit.name, fit.field)}",
            )

    def _fitted(
        self, name: str, sites: Array, values: Array, trend: partial[Array] | None, starts: int, deadline: Deadline
    ) -> Fit:
        args = self.args
        # Small-scale variation is fitted as a nugget, or as noise if some place was measured twice.
        if len(np.unique(sites[:, : self.dim], axis=0)) < len(sites) and args.noise is None and not args.noise_column:
            field = self._assembled(name, args.nugget, 0.1, trend)
        else:
            field = self._assembled(name, 0.1 if args.nugget is None else args.nugget, args.noise, trend)
        fixed = [one for one in field.kernel.parameters if "length_scale" in one and args.length_scale]
        fixed += ["0.variance"] * bool(args.variance) + ["1.variance"] * bool(args.nugget)
        fixed += ["noise"] * bool(args.noise and not args.noise_column)
        options = {"method": args.fit_method, "fixed": fixed, "starts": starts, "rng": args.seed}
        fit = field.fit(sites, values, **options, time_limit=deadline.remaining())
        errors, variances = leave_one_out(fit.field, sites, values)
        whole = RandomField(fit.field.kernel, trend=self._trend, noise=fit.field.noise)
        return Fit(
            name,
            whole,
            fit.log_likelihood,
            float(np.sqrt(np.mean(errors**2))),
            float(np.sqrt(np.mean(errors**2 / variances))),
        )

    def described(self, name: str, field: RandomField) -> str:
        args, values = self.args, field.kernel.parameters
        lengths = ",".join(f"{value:.6g}" for one, value in values.items() if "length_scale" in one)
        parts = [
            f"matern {args.smoothness or 1.5:g}" if name == "matern" else name,
            f"length scale {lengths} {self.files.unit}".strip(),
            f"variance {values['0.variance']:.6g}",
            f"nugget {values['1.variance']:.6g}",
            *([f"noise {args.noise_column or format(field.noise, '.6g')}"] if field.noise else []),
        ]
        return ", ".join(parts)
