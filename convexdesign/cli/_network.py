"""The commands for monitoring networks."""

import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import kernels, metrics, plot
from .._support.checks import Array
from .._support.runtime import Deadline
from ..errors import InfeasibleError, InputError
from ..io import note, write_rows
from ..kernels import locations
from ..kriging import RandomField, as_basis, kriging_design
from ..search import Design
from ..space import Measure, Uniform, grid, off_centre
from ._commands import finish, search_options
from ._figure import draw
from ._files import Files, say
from ._model import Model
from ._outputs import check_places, picture, prepare, write_plain, write_sites, write_variances

_AS_GOOD = 2.0  # A kernel whose log-likelihood is at most this much lower fits as well.
_CHANGED = 0.05  # A rival changes the answer if the error under it differs by this share.
_MORE_SITES = 0.02  # A number of sites is far more sensitive.
_QUICK = 0.05  # The effort of a search that only counts sites under a rival.
_SHOWN = 8  # Points of the curve in the report.


def _compare(
    args: Namespace, field: RandomField, existing: Array, new: Any, target: Measure
) -> tuple[Array | None, Array]:
    """The kriging variances before, if they are finite, and after."""
    after, basis = (
        field.variance(np.vstack([existing, new]), target),
        as_basis(field.trend, existing if len(existing) else target.points),
    )
    before = field.variance(existing, target) if basis.rank(existing) == basis.size else None
    for label, summary in (("Mean variance", _mean), ("Max variance", _largest)):
        first = "unbounded" if before is None else f"{summary(target, before):.6g}"
        say(args, label, f"{first} before, {summary(target, after):.6g} after")
    return before, after


def _mean(target: Measure, variances: Array) -> float:
    return float(target.weights @ variances)


def _largest(target: Measure, variances: Array) -> float:
    return float(variances[target.weights > 0].max())


def _show(
    model: Model, new: Any, target: Measure, existing: Array, before: Array | None, after: Array, path: Any = None
) -> None:
    args = model.args
    if args.variance_map:
        write_variances(model.files, target.points, np.full(len(after), np.nan) if before is None else before, after)
    curve = None if path is None else np.r_[np.inf if before is None else _mean(target, before), path]
    if curve is not None:
        sizes = np.unique(np.linspace(0, len(curve) - 1, _SHOWN).round().astype(int))
        say(args, "Error by n", ", ".join(f"{n}: {np.sqrt(curve[n]):.4g}" for n in sizes if np.isfinite(curve[n])))
    both = before is not None and len(existing) > 0
    picture(args, lambda figure: draw(figure, model, new, target, existing, both, curve))


def _say_proved(args: Namespace, chosen: Design, before: float | None) -> None:
    """`before` is the criterion of the existing sites alone."""
    bound = "" if chosen.lower_bound is None else f"; no {len(chosen)} sites can reach below {chosen.lower_bound:.6g}"
    say(args, "Criterion", f"{chosen.criterion} {chosen.value:.6g}{bound}")
    if chosen.lower_bound is None or chosen.efficiency is None:
        return
    rivals = f"{len(chosen)} of these candidates that keep the rules"
    if chosen.efficiency > 1 - 1e-5:
        return say(args, "Proved", f"no {rivals} are better, to five digits")
    text = f"at least {np.floor(1000 * chosen.efficiency) / 1000:.1%} as efficient as the best {rivals}"
    if before is not None and before > chosen.value:
        share = np.floor(1000 * (before - chosen.value) / (before - chosen.lower_bound)) / 1000
        text += f", with at least {share:.1%} of the most that they could gain"
    say(args, "Proved", text)


def _warn_of_rivals(
    model: Model, sites: Array, target: Measure, count: Callable[[RandomField], int] | None = None, old: int = 0
) -> None:
    """Of the kernels that fit as well, those under which the error of these sites is least and largest.

    `count` gives the new sites that a field needs beside the `old` ones.
    """
    rivals = [fit for fit in model.fits[1:] if fit.log_likelihood >= model.fits[0].log_likelihood - _AS_GOOD]
    some = Measure(target.points[:: (step := len(target) // 20_000 + 1)], target.weights[::step] + 1e-300).normalized()
    errors = (
        [np.sqrt(_mean(some, field.variance(sites, some))) for field in (model.field, *(fit.field for fit in rivals))]
        if rivals
        else []
    )
    for j in sorted({int(np.argmin(errors)), int(np.argmax(errors))} - {0}) if errors else ():
        if abs(errors[j] - errors[0]) > errors[0] * (_CHANGED if count is None else _MORE_SITES):
            fit, answer = rivals[j - 1], f"leaves an error of {errors[j]:.3g}, not {errors[0]:.3g}"
            try:
                if count is not None:
                    if (needed := count(fit.field)) == len(sites) - old:
                        continue
                    answer += f", and would need about {needed} new sites"
            except InfeasibleError:
                answer += ", and puts the target out of reach"
            note(f"The {fit.name} kernel fits the data about as well or better, but {answer}. See --kernel {fit.name}.")


def design(args: Namespace) -> None:
    started, deadline = time.perf_counter(), Deadline(args.time_limit)
    prepare(args, placed=True)
    if args.target_error is not None and not (args.fit or args.length_scale):
        raise InputError("--target-error needs the covariance: give --fit, or --length-scale with --variance.")
    files = Files(args)
    table, stations, target = files.table, files.tables.get("existing"), files.target()
    candidates, existing = files.points(table), files.points(stations)
    check_places(files, target.points)
    allowed = table.flags(args.allowed) if args.allowed else None
    cost = table.numbers(args.cost, least=0, used=allowed) if args.cost else None
    if args.weight and args.criterion != "imse":
        say(args, "Weights", f"for {args.criterion}, they only say which rows count: those above 0")
    pilot = files.tables.get("pilot", stations)
    model = Model(files, np.vstack([candidates, target.points]), pilot, (args.n or 1) + len(existing), deadline)
    rules = {"allowed": allowed, "min_distance": args.min_distance, "cost": cost, "budget": args.budget}
    cells = args.target_error is not None and files.tables.get("target", table).spacing
    area = Measure(off_centre(target.points), target.weights) if cells else target
    goal = {"criterion": args.criterion, "target": area, "existing": existing, "target_error": args.target_error}

    def solved(field: RandomField, **options: Any) -> Design:
        return kriging_design(field, candidates, args.n, **goal, **rules, **search_options(args, deadline), **options)

    chosen = solved(model.field, gap=args.gap, effort=args.effort)
    indices, new = np.asarray(chosen.indices), np.asarray(chosen.points)
    write_sites(files, indices, new)
    say(args, "Sites", f"{len(new)} new of {len(candidates)} candidates, beside {len(existing)} existing")
    before, after = _compare(args, model.field, existing, new, target)
    if args.target_error is not None:
        verdict = "the fewest that were found to reach" if len(new) else "the existing sites already reach"
        say(
            args,
            "Error",
            f"{np.sqrt(chosen.value):.4g} with {len(new)} new sites; {verdict} {args.target_error:g}",
        )
    summary = {"imse": _mean, "max_variance": _largest}.get(args.criterion)
    if len(new):
        _say_proved(args, chosen, summary(target, before) if summary and before is not None and len(existing) else None)
    if cost is not None:
        say(args, "Cost", f"{cost[indices].sum():.6g} of {args.budget:.6g}")
    counted = args.target_error is not None and not deadline.passed()
    _warn_of_rivals(
        model,
        np.vstack([existing, new]),
        area,
        (lambda field: len(solved(field, effort=_QUICK))) if counted else None,
        len(existing),
    )
    _show(model, new, target, existing, before, after, chosen.path)
    finish(args, started, chosen.stopped_early or model.stopped)


def evaluate(args: Namespace) -> None:
    started = time.perf_counter()
    prepare(args)
    files = Files(args)
    target, given, stations = files.target(), files.tables["sites"], files.tables.get("existing")
    check_places(files, target.points)
    sites = np.vstack([existing := files.points(stations), new := files.points(given)])
    model = Model(files, target.points, files.tables.get("pilot", stations or given), len(sites), Deadline())
    say(args, "Sites", f"{len(new)} given, beside {len(existing)} existing")
    before, after = _compare(args, model.field, existing, new, target)
    scores = {"mean_variance": _mean(target, after), "max_variance": _largest(target, after)}
    places = locations(model.field.kernel, np.vstack([sites, target.points[target.weights > 0]]))
    scores["covering_radius"] = metrics.covering_radius(places[: len(sites)], places[len(sites) :]).value
    if len(sites) > 1:
        scores["packing_radius"] = metrics.packing_radius(places[: len(sites)])
    write_rows(args.output, [["score", "value"], *([name, f"{value:.10g}"] for name, value in scores.items())])
    _warn_of_rivals(model, sites, target)
    _show(model, new, target, existing, before, after)
    finish(args, started)


def demo(args: Namespace) -> None:
    started = time.perf_counter()
    prepare(args)
    cells = grid([45, 30], box=Uniform([0, 0], [9, 6])).points
    land = Measure(cells[np.hypot(cells[:, 0] - 6, (cells[:, 1] - 3.5) * 1.4) > 1.6])
    existing = np.array([[1.0, 1.0], [1.6, 1.4], [2.2, 0.8], [1.2, 4.8], [3.4, 2.6], [8.2, 0.6]])
    field = RandomField(kernels.Matern(1.5, length_scale=2.0), trend="constant")
    say(
        args,
        "Region",
        f"9 x 6 km around a lake: {len(land)} cells, {len(existing)} stations, room for {args.n} more",
    )
    say(args, "Model", "matern 1.5, length scale 2 km, variance 1, trend constant")
    chosen = kriging_design(field, land, args.n, existing=existing, **search_options(args))
    write_plain(args.output, ["x", "y"], np.round(np.asarray(chosen.points), 6))
    _compare(args, field, existing, chosen.points, land)
    shown = partial(plot.variance_map, field, chosen, land, existing=existing)
    picture(args, lambda figure: shown(ax=figure.subplots()).set(xlabel="x (km)", ylabel="y (km)"))
    finish(args, started, chosen.stopped_early)
