"""Sites anywhere in a box, for the mean variance over it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._support.checks import Array
from .._support.runtime import Deadline, parallel_map, progress_bar
from ..errors import InputError
from ..search import Design, Plan, descend_in_box
from ..space import Uniform
from .criteria._imse import IMSE, imse_and_gradient
from .fields import SAMPLED, BoxIMSE, RandomField, noise_at

SAMPLE_NAME = " on a Sobol' sample of the box"
POINTS = 2**12  # Of the sample that a search sees.
_STEPS = 150
_START_WORK = 2000  # Points times axes in all the starts; large designs vary little between starts.
_AGREEMENT = 1e-5  # A rule whose panels ignore the sites serves the search if it is this accurate.


def _closed(form: BoxIMSE, existing: Array, exact: bool, points: Array) -> tuple[float, Array]:
    sites = np.vstack([points, existing])
    return form(sites, noise_at(form.field, sites), len(points), exact)


def _descended(
    function: Callable[[Array], tuple[float, Array]], box: Uniform, steps: int, deadline: Deadline, start: Array
) -> tuple[Array, float]:
    return descend_in_box(function, start, box, True, steps, deadline)


def on_box(
    field: RandomField,
    box: Uniform,
    target: Uniform,
    existing: Array,
    plan: Plan,
    rng: np.random.Generator,
    deadline: Deadline,
) -> Design:
    """Descents from Sobol' points, on the closed form where there is one and rounding lets it serve."""
    count, steps = (
        max(round(plan.effort * min(_START_WORK / (plan.n * box.dim), 10)), 1),
        int(_STEPS * plan.effort**0.5) + 1,
    )
    if target.dim != box.dim:
        raise InputError(f"target has {target.dim} dimension(s) but the candidates have {box.dim}; make them agree.")
    middle = (box.lower + box.upper) / 2
    starts = [middle + 0.9 * (box.sample(plan.n, rng=rng).points - middle) for _ in range(count)]
    function: Callable[[Array], tuple[float, Array]]
    form = BoxIMSE.of(field, target)
    if form is not None and np.isfinite(values := [_closed(form, existing, True, one)[0] for one in starts]).all():
        exact = not abs(_closed(form, existing, False, starts[0])[0] - values[0]) < _AGREEMENT * values[0]
        function = partial(_closed, form, existing, exact)
    else:
        sample = target.sample(max(POINTS, 32 * plan.n), rng=rng)
        form, function = None, partial(imse_and_gradient, criterion := IMSE(field, sample, existing=existing))
        starts = starts[: max(count // 3, 1)]
        if plan.n < criterion.traits.least:
            raise InputError(
                f"n is {plan.n}, but it takes {criterion.traits.least} points to identify the trend. Raise it."
            )
    found, brief = [], steps // 4 + 1
    with progress_bar(len(starts), "starts", plan.progress) as bar:
        for one in parallel_map(partial(_descended, function, box, brief, deadline), starts, plan.n_jobs):
            found.append(one)
            bar.update()
    points = _descended(function, box, steps, deadline, min(found, key=lambda one: one[1])[0])[0]
    value = np.inf if form is None else _closed(form, existing, True, points)[0]
    if sampled := not np.isfinite(value):  # A new sample, which the design was not fitted to.
        value = field.imse(np.vstack([points, existing]), target.sample(SAMPLED))
    return Design(None, points, value, "IMSE" + SAMPLE_NAME * sampled, stopped_early=deadline.passed())
