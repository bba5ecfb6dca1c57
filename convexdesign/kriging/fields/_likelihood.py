"""The Gaussian likelihood of a field's parameters: its maximum and its Fisher information."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree

from ..._support.checks import Array, Seed, as_choice, as_count, as_rng
from ..._support.differences import Derivative
from ..._support.linalg import EPS, blocks, forward
from ..._support.memory import check_memory
from ..._support.runtime import Deadline, one_thread
from ...errors import DesignWarning, InputError
from ...kernels import Constant, Kernel, Radial, kernel_matrix, locations, reader_of, unshare
from ._data import first_equal
from ._equations import white_of
from ._trend import as_basis, regressors

if TYPE_CHECKING:
    from ._field import RandomField

_SCREENED = 200  # With over twice as many sites, the starts are tried on this many first.
_SETTLED, _ROUGHLY = 1e-13, 1e-7  # The relative fall at which a climb ends: on all the data, and on a subsample.
_OUTLYING = 6  # A value so many deviations out shapes the likelihood, and a subsample would miss it.
_MISLED = 2.0  # If all the data move a logarithm by more, every start is tried on them.
_STRAY = 20  # An extent of this many times that of the central nine tenths is due to stray sites.
_PLAUSIBLE = 4.0  # Ends whose log-likelihood there is within this of the best go on to all the data.
# Any step is exact for a variance. This many times the largest covariance keeps a tiny term from being rounded away.
_LINEAR_STEP = 2.0**60
# Steps in the logarithm of any other parameter. The first leaves an error near 1e-12; the second passes fewer kinks.
_LOG_STEPS = (1e-3, 1e-5)
# Differences by a step and by twice that agree to this share, where a covariance is smooth on the step's scale.
_SMOOTH = 1e-5
# Of the largest covariance: the few roundings in each of two differences.
_ROUNDING = 10 * EPS
# Entries of a covariance matrix whose differences at some tens of steps are held together.
_ENTRIES_AT_ONCE = 200_000


class SingularCovarianceError(InputError):
    """The fault lies with these sites, so unlike after other refusals, a search may go on to other ones."""


def _parameters(field: "RandomField") -> dict[str, float]:
    found = field.kernel.parameters | ({} if callable(field.noise) else {"noise": field.noise})
    return {name: value for name, value in found.items() if value > 0}


def _full_names(field: "RandomField", names: Sequence[str], argument: str) -> list[str]:
    """A name may leave out its axis, and its part's number if only one part has such a parameter."""
    if field.kernel.conditional:
        raise InputError(f"{field.kernel!r} is only conditionally positive, so it has no likelihood.")
    known, found = _parameters(field), []
    for name in [names] if isinstance(names, str) else names:
        fitting = [full for full in known if re.fullmatch(rf"(\d+\.)*{re.escape(str(name))}(\[\d+\])?", full)]
        if name not in known and len({full.partition("[")[0] for full in fitting}) != 1:
            raise InputError(f"{argument} is {names!r}; give a list of names from {list(known)}.")
        found += [name] if name in known else fitting
    return found


def _with(field: "RandomField", values: Mapping[str, float]) -> "RandomField":
    kernel = field.kernel.with_parameters({name: v for name, v in values.items() if name != "noise"})
    return type(field)(kernel, trend=field.trend, noise=values.get("noise", field.noise))


def _gram(field: "RandomField", sites: Array) -> Array:
    gram = kernel_matrix(field.kernel, sites, sites)
    unshare(gram, white_of(field.kernel), sites)
    np.einsum("ii->i", gram)[:] += field._noise_at(sites)
    return gram


def _change(field: "RandomField", sites: Array, name: str, step: float) -> Array:
    """A central difference of the covariance matrix in the logarithm of a parameter."""
    value = _parameters(field)[name]
    up, down = (_gram(_with(field, {name: value * np.exp(h)}), sites) for h in (step, -step))
    return (up - down) / (2 * step)


def _is_linear(field: "RandomField", sites: Array, name: str) -> bool:
    """Whether the parameter is the noise or a built-in variance."""
    if name == "noise":
        return True
    return name.endswith("variance") and isinstance(reader_of(field.kernel, name, sites[:1])[0], Radial | Constant)


def _gram_slope(field: "RandomField", sites: Array, name: str, gram: Array) -> Array:
    """The derivative of the covariance matrix in a parameter."""
    value = _parameters(field)[name]
    if _is_linear(field, sites, name):
        step = _LINEAR_STEP * max(value, np.abs(gram).max())
        return (_gram(_with(field, {name: value + step}), sites) - gram) / step

    for step in _LOG_STEPS:
        near = _change(field, sites, name, step)
        far = _change(field, sites, name, 2 * step)
        error = np.abs(near - far).max()
        rounding = _ROUNDING * np.abs(gram).max() / step
        tolerance = _SMOOTH * np.abs(near).max()
        if "length_scale" in name:
            # A length is its own scale, so if its effect is at the level of rounding, so is its information.
            tolerance += rounding
        else:
            error += rounding
        if error <= tolerance:
            return (4 * near - far) / (3 * value)  # Richardson's extrapolation.

    def entries(positions: Array, trial: float) -> Array:
        if trial <= 0:
            return np.full((len(positions), 1), np.nan)
        return _gram(_with(field, {name: trial}), sites).reshape(-1, 1)[positions]

    # An entry has a kink or bends fast, or the step is lost in rounding. Entries then get steps of their own.
    slope = np.zeros(gram.shape)
    rows, columns = np.tril_indices(len(gram))
    positions = rows * len(gram) + columns
    probes = positions[:: len(positions) // _ENTRIES_AT_ONCE + 1]
    derivative = Derivative(entries, value, probes)
    for some in blocks(len(positions), _ENTRIES_AT_ONCE):
        slope[rows[some], columns[some]] = derivative(positions[some])[:, 0]
    if np.isnan(slope).any():
        raise InputError(
            f"The covariance cannot be differentiated in {name} at {value:g}: it is too rough or noisy there, or the "
            f"effect is lost in rounding. Leave {name} out of parameters, or change its value."
        )
    return slope + np.tril(slope, -1).T


def _derivative(field: "RandomField", sites: Array, name: str, gram: Array, slope: Array) -> float:
    """That of <slope, gram> in the logarithm of a parameter. The noise and the built-in variances enter linearly."""
    value = _parameters(field)[name]
    if name == "noise":
        return value * float(slope.trace())
    if _is_linear(field, sites, name):
        return float(np.vdot(slope, _gram(_with(field, {name: 2 * value}), sites) - gram))
    return float(np.vdot(slope, _change(field, sites, name, 1e-4)))


def _distinct(field: "RandomField", sites: Array) -> Array:
    """All rows but the repeats of a site without noise."""
    return first_equal(field, sites) == np.arange(len(sites))


def information_names(field: "RandomField", names: Sequence[str] | None) -> Sequence[str]:
    if names is None:
        names = [name for name in field.kernel.parameters if "length_scale" in name]
    if not (names := _full_names(field, names, "parameters")):
        raise InputError(f"{field.kernel!r} has no length scale; name the covariance parameters of interest.")
    return names


def whitened_information(field: "RandomField", sites: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """A factor W of the trend's information W' W, and the information for the covariance parameters."""
    check_memory(len(sites), len(sites), "The information", "Use fewer sites.", copies=5 + 3 * len(names))
    sites = sites[_distinct(field, sites)]
    gram = _gram(field, sites)
    try:
        root = np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        raise SingularCovarianceError(
            "The sites' covariance matrix is singular. Spread them out, or add noise."
        ) from None
    trend, slopes = forward(root, regressors(field.trend, sites)), []
    for name in names:
        change = _gram_slope(field, sites, name, gram)
        slopes.append(forward(root, forward(root, change).T).ravel())
    return trend, np.array(slopes) @ np.array(slopes).T / 2


def _deviance(gram: Array, data: Array, trend: Array, reml: bool) -> tuple[float, Array]:
    """Minus the log-likelihood, and the matrix whose inner product with dK is its differential.

    The trend's columns are orthonormal, so REML is the density of orthonormal contrasts of the data.
    """
    root = linalg.cholesky(gram, lower=True, check_finite=False)
    span, triangle = np.linalg.qr(forward(root, trend))
    whitened = forward(root, data)
    residual = whitened - span @ (span.T @ whitened)
    value = np.log(root.diagonal()).sum() + residual @ residual / 2 + len(data) * np.log(2 * np.pi) / 2
    pull = forward(root, residual, transpose=True)
    lower = linalg.lapack.dpotri(root, lower=1)[0]
    slope = np.add(lower, lower.T, order="C")
    np.einsum("ii->i", slope)[:] /= 2
    slope -= np.outer(pull, pull)
    if reml:
        value += np.log(np.abs(triangle.diagonal())).sum() - trend.shape[1] * np.log(2 * np.pi) / 2
        used = forward(root, span, transpose=True)
        slope -= used @ used.T
    return float(value), slope / 2


@one_thread()
def maximize_likelihood(
    field: "RandomField",
    sites: Array,
    data: Array,
    method: str,
    fixed: Sequence[str],
    starts: int,
    rng: Seed,
    deadline: Deadline,
) -> tuple["RandomField", dict[str, float], float]:
    reml = as_choice(method, "method", ("reml", "ml")) == "reml"
    fixed = _full_names(field, fixed, "fixed")
    free = {name: value for name, value in _parameters(field).items() if name not in fixed}
    if not free:
        raise InputError(f"{field.kernel!r} has no free parameter to fit; use a kernel from convexdesign.kernels.")
    keep = _distinct(field, sites)
    sites, data = sites[keep], data[keep]
    basis = as_basis(field.trend, sites)
    trend = basis.orthonormal(sites, np.ones(len(sites)), "sites")(sites)
    if len(data) <= basis.size + len(free):
        raise InputError(
            f"{len(data)} distinct sites cannot fit {len(free)} covariance and {basis.size} trend "
            "parameters. Collect more pilot data, or fix some parameters."
        )
    residuals = data - trend @ (trend.T @ data)  # They have the same likelihood, and none of the values' origin.
    spread = float(np.mean(residuals**2))
    if spread <= 1e-24 * np.mean(data**2):
        raise InputError("values do not vary about the trend, so no covariance can be fitted. Check the column.")

    unit = (len(data) - reml * basis.size) * np.log(spread) / 2  # Without it, the test for convergence has no unit.

    def objective(rows: Any, columns: Array, logs: Array) -> tuple[float, Array]:
        trial = _with(field, dict(zip(free, np.exp(logs), strict=True)))
        try:
            value, slope = _deviance(gram := _gram(trial, sites[rows]), residuals[rows], columns, reml)
        except np.linalg.LinAlgError:
            return 1e10, np.zeros(len(logs))  # The line search backs away from a singular covariance.
        changes = [_derivative(trial, sites[rows], name, gram, slope) for name in free]
        return value - unit * len(columns) / len(data), np.array(changes)

    lengths = np.array(["length_scale" in name for name in free])
    levels = _typical_levels(field, [name for name in free if "length_scale" not in name], sites, spread)
    typical = np.log([levels.get(name) or _typical_length(field.kernel, name, sites) for name in free])
    lower, upper = typical - np.where(lengths, 9.0, 18.0), typical + np.where(lengths, 5.0, 14.0)
    generator, guesses = as_rng(rng), [np.clip(np.log(list(free.values())), lower, upper)]
    later_variances = np.cumsum(~lengths) > 1
    for share in np.linspace(-3.5, 0, as_count(starts, "starts") + 1)[1:-1]:
        # Lengths run from short to long; variances after the first, often a nugget, start smaller.
        shift = np.where(lengths, share, np.where(later_variances, generator.uniform(-4, -1, len(free)), 0))
        guesses.append(typical + shift + generator.normal(0, 0.3, len(free)))
    bounds = optimize.Bounds(lower, upper)

    def in_time(_: Array) -> None:
        if deadline.passed():
            raise StopIteration

    def climbed(function: Callable[[Array], tuple[float, Array]], guess: Array, fall: float = _SETTLED) -> Any:
        options = {"ftol": fall, "gtol": 1e-7, "maxiter": 200}
        return optimize.minimize(
            function, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options, callback=in_time
        )

    whole, runs = partial(objective, slice(None), trend), []
    if (
        len(data) > 2 * _SCREENED
        and len(guesses) > 1
        and (residuals**2).max() < _OUTLYING**2 * spread
        and (some := _subsample(field, sites, trend, generator)) is not None
    ):
        ends = _distinct_optima([climbed(partial(objective, *some), guess, _ROUGHLY) for guess in guesses])
        # A parameter that the subsample has driven to an extreme would have no slope left to come back by.
        ends = [np.clip(end, typical - 6, typical + 3) for end in ends]
        fall = _SETTLED * len(data) / 10  # Rounding grows with the data, and a climb within it wastes half its steps.
        runs = [climbed(whole, end, fall) for turn, end in enumerate(ends) if not turn or not deadline.passed()]
        if np.abs(np.clip(runs[0].x, typical - 6, typical + 3) - ends[0]).max() < _MISLED:
            guesses = []
    for guess in guesses:
        if not runs or not deadline.passed():
            runs.append(climbed(whole, guess))
    best = min(runs, key=lambda run: run.fun)
    if deadline.hit:
        warnings.warn(
            "The fit stopped at the time limit, so its parameters may not be the likeliest.",
            DesignWarning,
            stacklevel=4,
        )
    if best.fun >= 1e10:
        raise InputError("The covariance matrix is singular at every start. Add a Nugget or noise to the field.")
    found = dict(zip(free, np.exp(best.x).tolist(), strict=True))
    for name, at_end in zip(free, (best.x > upper - 1) | (lengths & (best.x < lower + 1)), strict=True):
        if at_end:
            warnings.warn(
                f"The fitted {name}, {found[name]:.4g}, is at the end of its range: the data do not determine "
                "it. Fix it, or try another trend or kernel.",
                DesignWarning,
                stacklevel=4,
            )
    return _with(field, found), found, -float(best.fun + unit)


def _subsample(
    field: "RandomField", sites: Array, trend: Array, rng: np.random.Generator
) -> tuple[Array, Array] | None:
    """Random sites, each with its nearest neighbour so that short distances are seen; and their orthonormal trend."""
    places = locations(field.kernel, sites)
    places = places / np.maximum(np.ptp(places, axis=0), 1e-300)
    rows = np.unique(KDTree(places).query(places[rng.permutation(len(places))[: _SCREENED // 2]], 2)[1])
    return (
        (rows, np.linalg.qr(trend[rows])[0])
        if not trend.size or np.linalg.matrix_rank(trend[rows]) == trend.shape[1]
        else None
    )


def _distinct_optima(runs: list[Any]) -> list[Array]:
    """The different ends of these climbs that a subsample cannot tell from the best."""
    runs, kept = sorted(runs, key=lambda run: run.fun), list[Any]()
    for run in runs:
        if run.fun <= runs[0].fun + _PLAUSIBLE and all(run.fun > other.fun + 1e-3 for other in kept):
            kept.append(run)
    return [run.x for run in kept]


def leave_one_out(field: "RandomField", sites: Array, data: Array) -> tuple[Array, Array]:
    """The errors when each value is predicted from the others, and their variances (Dubrule 1983)."""
    sites, data = sites[keep := _distinct(field, sites)], data[keep]
    contrasts = linalg.null_space(regressors(field.trend, sites).T) if field.trend is not None else np.eye(len(data))
    precision = contrasts @ np.linalg.solve(contrasts.T @ _gram(field, sites) @ contrasts, contrasts.T)
    known = (contrasts**2).sum(axis=1) > 1e-9  # The only site of its class cannot be predicted.
    return (precision @ data)[known] / precision.diagonal()[known], 1 / precision.diagonal()[known]


def _typical_levels(field: "RandomField", names: list[str], sites: Array, spread: float) -> dict[str, float]:
    """Values at which the term of each variance is about `spread`: the factors of a product share that.

    A parameter that does not move the variance keeps its value.
    """

    def terms(logs: Array) -> Array:
        trials = [_with(field, dict(zip(names, np.exp(logs + step), strict=True))) for step in steps]
        totals = np.array([np.mean(one.kernel.diagonal(sites[:50]) + one._noise_at(sites[:50])) for one in trials])
        return totals[1:] - totals[0]

    steps, logs = np.log(2) * np.eye(len(names) + 1, len(names), -1), np.zeros(len(names))
    moving = np.array(["variance" in name or name == "noise" for name in names], bool) | (terms(logs) > 0)
    # At 1, and then twice more, the terms are taken for monomials, whose logarithms are linear.
    for _ in range(3):
        sizes = np.array([terms(logs + step)[moving] for step in steps])
        if not (sizes > 0).all():  # Lost beside a far larger term that is fixed.
            logs = logs if logs.any() else np.full(len(names), np.log(spread))
            break
        powers = np.log2(sizes[1:] / sizes[0]).T
        logs += np.linalg.lstsq(powers, np.log(spread / sizes[0]), rcond=1e-3)[0]
    own = _parameters(field)
    return {
        name: float(np.exp(log)) if used else own[name] for name, log, used in zip(names, logs, moving, strict=True)
    }


def _typical_length(kernel: Kernel, name: str, sites: Array) -> float:
    """The sites' extent in the columns that this length scales."""
    extents = np.ptp(places := locations(*reader_of(kernel, name, sites)), axis=0)
    central = np.ptp(np.percentile(places, [5, 95], axis=0, method="nearest"), axis=0)
    extents = np.where((central > 0) & (extents > _STRAY * central), central, extents)
    axis = int(name[name.index("[") + 1 : -1]) if "[" in name else len(extents)
    return float(extents[axis] if axis < len(extents) and extents[axis] > 0 else np.linalg.norm(extents) or 1.0)
