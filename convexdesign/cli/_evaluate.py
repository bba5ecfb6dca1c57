"""The command `evaluate`: the scores of given sites."""

import time
from argparse import Namespace

import numpy as np

from .. import metrics
from .._support.runtime import Deadline
from ..io import write_rows
from ..kernels import locations
from ..kriging import RandomField
from ._figure import draw_network
from ._files import Files
from ._fitting import check_fit_options
from ._mistakes import check_for_mistakes
from ._model import field_model
from ._network import Network, assess_network, max_variance, mean_variance, say_variances
from ._network_outputs import check_gis_outputs, write_variance_map
from ._outputs import prepare_outputs, write_picture
from ._report import say, say_time
from ._rivals import note_rivals


def run(args: Namespace) -> None:
    """Write the scores of the sites of --sites and --existing together, on the points of the main file."""
    started = time.perf_counter()
    prepare_outputs(args)
    check_fit_options(args)

    files = Files(args)
    check_for_mistakes(files)
    target = files.target()
    given = files.others["sites"]
    stations = files.others.get("existing")
    check_gis_outputs(files, target.points)
    existing = files.points(stations)
    new = files.points(given)
    pilot = files.others.get("pilot") or stations or given
    model = field_model(files, target.points, pilot=pilot, site_count=len(existing) + len(new), deadline=Deadline())

    network = assess_network(model.field, existing, new, target)

    say(args, "Sites", f"{len(new)} given, beside {len(existing)} existing")
    say_variances(args, network)
    rows = [[name, f"{value:.10g}"] for name, value in _scores(model.field, network).items()]
    write_rows(args.output, [["score", "value"], *rows])
    note_rivals(model, network, target)
    write_variance_map(files, network)
    write_picture(args, lambda figure: draw_network(figure, files, model, network))
    say_time(args, started)


def _scores(field: RandomField, network: Network) -> dict[str, float]:
    """The mean and the largest variance, and the covering and packing radii of all sites."""
    target = network.target
    scores = {
        "mean_variance": mean_variance(target, network.after),
        "max_variance": max_variance(target, network.after),
    }
    # The radii are distances between places: without covariates, and in km for degrees.
    site_count = len(network.sites)
    points = np.vstack([network.sites, target.points[target.weights > 0]])
    places = locations(field.kernel, points)
    site_places = places[:site_count]
    target_places = places[site_count:]
    scores["covering_radius"] = metrics.covering_radius(site_places, target_places).value
    if site_count > 1:
        scores["packing_radius"] = metrics.packing_radius(site_places)
    return scores
