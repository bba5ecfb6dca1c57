"""From the options of `design` or `evaluate` to their random field, fitted if they ask for it."""

from typing import NamedTuple

from .._support.checks import Array
from .._support.runtime import Deadline
from ..io import Table
from ..kriging import RandomField
from ._fields import FieldBuilder
from ._files import Files
from ._fitting import PilotFits, fit_pilot
from ._report import say


class FieldModel(NamedTuple):
    """The field that a command works with, and where it came from."""

    field: RandomField
    pilot: PilotFits | None  # None without --fit.

    @property
    def stopped_early(self) -> bool:
        return self.pilot is not None and self.pilot.stopped_early


def field_model(files: Files, region: Array, *, pilot: Table | None, site_count: int, deadline: Deadline) -> FieldModel:
    """Make the field, and report it.

    `region` holds the points that it is needed at, and `pilot` the measurements for --fit. `site_count`, the number of
    old and new sites, sets the length scale if nothing else does.
    """
    args = files.args
    builder = FieldBuilder(files, region, site_count)
    if args.fit is not None:
        pilot_fits = fit_pilot(builder, pilot, deadline)
        model = FieldModel(pilot_fits.fits[0].field, pilot_fits)
    else:
        field = builder.field(args.kernel, nugget=args.nugget, noise=args.noise, trend=builder.trend)
        model = FieldModel(field, pilot=None)
        if args.length_scale is None:
            lengths = ",".join(f"{length:.6g}" for length in builder.lengths)
            reason = f"the usual spacing of {site_count} sites here; give --length-scale or --fit"
            say(args, "Assumed", f"length scale {lengths}, {reason}")
    builder.check_length_unit(region)

    trend = " + ".join([args.trend, *files.covariates.names])
    say(args, "Model", f"{builder.described(args.kernel, model.field)}, trend {trend}")
    files.describe()
    return model
