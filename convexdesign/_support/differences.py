"""The derivative of a function f(rows, p) in one number p, by differences that are checked at each row.

The secants (f(p + t) - f(p)) / t at a few offsets t are extrapolated to t = 0 (Richardson's method). What the offsets
after the second change in the result, plus the rounding of f, estimates its error. The offsets lie on both sides of p,
or on one where the other has a kink or leaves the function's domain. They come from a ladder of steps, whose rung 0
is the usual step. Probes propose the rung to try first; a row at which it fails looks for a rung of its own.

Differences also agree with each other on a straight asymptote, far beyond the function's features. The derivative is
the limit of short steps, so a step that barely changes the function has to confirm the proposed one.

Here p is `centre`, each p + t is a node, and f(p + t) - f(p) is a change. A stencil says which nodes go together. The
function has r responses at each of k rows, and all that is known of their slopes is held in (k, r) arrays. A row is
one input of f, such as the settings of a run, and the probes are a sample of rows. Higher rungs have longer steps.

Start at `Derivative`: its constructor chooses the first rung from the probes, and a call finds the slopes at any rows.
"""

from collections.abc import Callable
from itertools import pairwise
from math import ceil, floor, hypot, log
from typing import NamedTuple

import numpy as np

from .checks import Array
from .linalg import EPS

# From one rung to the next: the golden ratio cubed. It is far from all simple fractions, so values that rounding has
# put on a grid cannot look smooth by chance.
_RATIO = 2 + 5**0.5
# Rung 0, as a share of the parameter. It balances rounding against curvature if the parameter's size is its scale.
_USUAL_STEP = 1e-5
# A parameter at or near 0 says nothing about its scale, so the ladder spans the steps that any units may need.
_SHORTEST_STEP = 1e-40
_LONGEST_STEP = 1e40
# No step brings the relative error of a curved function much below this.
_BEST_POSSIBLE = 1e-11
# The relative error at which a row looks no further. One step meets it on rows whose scales differ a thousandfold.
_ACCURATE = 1e-7
# A derivative with a larger error, even relative to the largest one at the probes, is refused.
_TRUSTED = 1e-3
# Errors that differ by less than this factor may differ by chance.
_CHANCE = 10.0
# An error that has grown by this factor since the best rung shows that the best rung has been passed.
_PASSED = 100.0
# Rows that a parameter does not seem to affect are tried with steps up to this share of it, or of 1 if that is more.
# Longer ones could make a model run very long, as a differential equation does when a rate makes it stiff.
_SECOND_LOOK = 1e-2
# The least change, as a share of a response's size, at which rounding still leaves a slope a few digits.
_SLIGHT_CHANGE = 1e-10
# The steps of a smaller parameter would underflow, so it is treated as 0 is.
_SMALLEST_PARAMETER = np.finfo(float).tiny / EPS**2
# The rung that is tried first should suit more than this share of the rows, since the others search on their own.
_MAJORITY = 0.5

# A stencil lists its nodes, the nearest first. Each is a pair: how many rungs it lies above the rung in use, and its
# side of the centre (1 for above, -1 for below).
_CENTRAL = ((0, 1), (0, -1), (1, 1), (1, -1))
QUICK = _CENTRAL[:3]  # The fewest that check a central difference.
_UPWARD = ((0, 1), (1, 1), (2, 1), (3, 1))
_DOWNWARD = ((0, -1), (1, -1), (2, -1), (3, -1))
Stencil = tuple[tuple[int, int], ...]

# The (k, r) values at k rows and one value of the parameter; NaN outside the function's domain.
RowFunction = Callable[[Array, float], Array]


class Estimate(NamedTuple):
    """Arrays with one entry for each row and response."""

    slope: Array
    error: Array  # Infinite where the function is not finite.
    rounding: Array  # The part of the error that the size of the values explains.
    secant: Array  # The size of the nearest secants.
    moved: Array  # Whether the function changed at all.
    kinked: Array  # Whether the two sides have different slopes, of which `slope` is the mean.

    @property
    def size(self) -> Array:
        """That of the slope; at a kink, where the two sides may cancel, that of the secants."""
        return np.where(self.kinked, self.secant, np.abs(self.slope))

    def replaced(self, where: Array, other: "Estimate") -> "Estimate":
        """A copy that has the entries of `other` wherever `where` holds."""
        fields = [np.where(where, new, old) for old, new in zip(self, other, strict=True)]
        return Estimate(*fields)


def extrapolated(weights: Array, changes: Array, values: Array) -> tuple[Array, Array, Array]:
    """Slopes, their errors, and the rounding in those, for (..., n) values and their (..., nodes, n) changes.

    `weights` come from `Ladder.weights`: the first row gives the slope, and the others give the corrections.
    """
    terms = weights @ changes
    slope = terms[..., 0, :]
    corrections = terms[..., 1:, :]
    # Each value is uncertain by EPS times its size, and the slope's weights magnify that.
    gain = EPS * np.abs(weights[..., 0, :]).sum(axis=-1, keepdims=True)
    rounding = gain * (np.abs(values) + np.abs(changes[..., 0, :]))
    error = np.abs(corrections).sum(axis=-2) + rounding
    return slope, error, rounding


def is_accurate(slope: Array, error: Array, allowance: Array | float = 0.0) -> Array:
    """Where a slope needs no better step. `allowance` is an absolute error that is accepted besides."""
    return error < _ACCURATE * np.abs(slope) + allowance


def significant(slope: Array, error: Array) -> Array:
    """Zero for a slope within its error, which would otherwise pass for information about the parameter."""
    return np.where(np.abs(slope) > error, slope, 0.0)


class Ladder:
    """The values of a parameter at which a function is evaluated, and the weights of the changes there."""

    def __init__(self, centre: float) -> None:
        self.centre = centre
        size = abs(centre)
        if size < _SMALLEST_PARAMETER:
            self._usual = _USUAL_STEP
            shortest = _SHORTEST_STEP
        else:
            self._usual = _USUAL_STEP * size
            shortest = 2 * EPS * size  # A shorter step could round to no step at all.
        longest = max(_LONGEST_STEP, size)
        self.lowest = ceil(log(shortest / self._usual, _RATIO))
        self.highest = floor(log(longest, _RATIO) - log(self._usual, _RATIO))
        self._weights: dict[tuple[int, Stencil], Array] = {}

    def node(self, rung: int, side: int) -> float:
        """The value one step of this rung above the centre (side 1) or below it (side -1)."""
        half = _RATIO ** (rung / 2)  # The whole power may overflow.
        return self.centre + side * self._usual * half * half

    def nodes(self, rung: int, stencil: Stencil) -> list[float]:
        return [self.node(rung + above, side) for above, side in stencil]

    def weights(self, rung: int, stencil: Stencil) -> Array:
        """The weights of the changes at the nodes: a row for the slope, and one for what each later node adds."""
        if (rung, stencil) not in self._weights:
            # The nodes are rounded, so these are the offsets that are really taken.
            offsets = [node - self.centre for node in self.nodes(rung, stencil)]
            self._weights[rung, stencil] = _extrapolation_weights(offsets)
        return self._weights[rung, stencil]


def _extrapolation_weights(offsets: list[float]) -> Array:
    """For m offsets, (m - 1, m) weights: the slope from all of them, and the correction by each after the second."""
    relative = [offset / offsets[0] for offset in offsets]
    by_order = [_slope_weights(relative, count) for count in range(2, len(offsets) + 1)]
    slope = by_order[-1]
    rows = [slope]
    for lower, higher in pairwise(by_order):
        correction = higher - lower
        # Scaled like this, noise in the values shows in each correction as much as it does in the slope.
        scale = _noise_gain(slope) / _noise_gain(correction)
        rows.append(correction * scale)
    return np.array(rows) / offsets[0]


def _slope_weights(offsets: list[float], count: int) -> Array:
    """Lagrange's weights for the slope at 0 of the polynomial through 0 and the changes at the first offsets."""
    weights = np.zeros(len(offsets))
    for i, offset in enumerate(offsets[:count]):
        weight = 1 / offset
        for other in offsets[:count]:
            if other != offset:
                weight *= other / (other - offset)
        weights[i] = weight
    return weights


def _noise_gain(weights: Array) -> float:
    """The standard deviation of the weighted sum of changes, if each value has independent noise of size 1."""
    at_nodes = weights.tolist()
    at_centre = sum(at_nodes)  # The value there enters every change.
    return hypot(*at_nodes, at_centre)


class _Table:
    """A function's differences at fixed rows. Neighbouring rungs share their evaluations."""

    def __init__(self, function: RowFunction, ladder: Ladder, rows: Array) -> None:
        self._function = function
        self._ladder = ladder
        self._rows = rows
        self._values = function(rows, ladder.centre)
        self._changes: dict[float, Array] = {}

    def _change(self, node: float) -> Array:
        if node not in self._changes:
            self._changes[node] = (self._function(self._rows, node) - self._values).ravel()
        return self._changes[node]

    def slight_rung(self, rung: int) -> int:
        """A rung from this one down whose step barely changes any response. One that is all 0 has no say."""
        sizes = np.abs(self._values).max(axis=0)
        if not sizes.any():
            return self._ladder.lowest
        limits = np.where(sizes > 0, _SLIGHT_CHANGE * sizes, np.inf)
        for shorter in range(rung, self._ladder.lowest, -2):  # Every other rung is near enough, at half the calls.
            changes = np.array([self._change(self._ladder.node(shorter, side)) for side in (1, -1)])
            too_large = np.abs(changes).reshape(-1, len(limits)) > limits
            if not too_large.any():
                return shorter
        return self._ladder.lowest

    def by_stencil(self, rung: int, stencil: Stencil) -> Estimate:
        """The estimate from the nodes of one stencil."""
        nodes = self._ladder.nodes(rung, stencil)
        changes = np.array([self._change(node) for node in nodes])
        weights = self._ladder.weights(rung, stencil)
        slope, error, rounding = extrapolated(weights, changes, self._values.ravel())
        secant = np.abs(changes[0] / (nodes[0] - self._ladder.centre))

        # Outside the function's domain, an infinite error takes the place of NaN, so that estimates still compare.
        failed = ~np.isfinite(error)
        error[failed] = np.inf
        slope[failed] = 0.0
        rounding[failed] = 0.0
        secant[failed] = 0.0

        moved = np.any(changes, axis=0)
        kinked = np.zeros(len(slope), bool)
        flat = (slope, error, rounding, secant, moved, kinked)
        fields = [np.reshape(field, self._values.shape) for field in flat]
        return Estimate(*fields)

    def estimate(self, rung: int) -> Estimate:
        """Central differences, or one-sided ones where those are clearly better."""
        central = self.by_stencil(rung, _CENTRAL)
        rough = central.error > _CHANCE * central.rounding + _ACCURATE * np.abs(central.slope)
        if not rough.any():
            return central
        upward = self.by_stencil(rung, _UPWARD)
        downward = self.by_stencil(rung, _DOWNWARD)
        one_sided = upward.replaced(downward.error < upward.error, downward)
        # Exactly at a kink there is no derivative. The mean of the two sides is a subgradient in all parameters at
        # once, so unlike a side that is chosen for each parameter, it claims no more than the runs beside it tell.
        worse = np.maximum(upward.error, downward.error)
        jump = np.abs(upward.slope - downward.slope)
        both_smooth = worse < _ACCURATE * jump + _CHANCE * np.maximum(upward.rounding, downward.rounding)
        kinked = both_smooth & (jump > _PASSED * worse)
        mean = central._replace(slope=(upward.slope + downward.slope) / 2, error=worse, kinked=kinked)
        one_sided = one_sided.replaced(kinked, mean)
        clearly_better = _CHANCE * one_sided.error < central.error
        return central.replaced(rough & clearly_better, one_sided)


def _agree(first: Estimate, second: Estimate) -> Array:
    """Where two slopes differ by no more than their errors explain."""
    return np.abs(first.slope - second.slope) <= _CHANCE * (first.error + second.error)


def _share(error: Array, size: Array) -> Array:
    """error / size, and infinite for a size of zero."""
    return np.where(size > 0, error / size, np.inf)


def _holds_at_most_rows(condition: Array) -> bool:
    """Whether a (k, r) condition holds, for any response, at a majority of the rows."""
    return bool(np.any(condition, axis=1).mean() > _MAJORITY)


def _largest(sizes: Array) -> Array:
    """The (r,) largest of (k, r) sizes. A response without any is measured against the others."""
    largest = sizes.max(axis=0)
    return np.where(largest > 0, largest, largest.max())


def _overall_error(estimate: Estimate, sizes: Array) -> float:
    """The largest error at any row, as a share of the largest size. Rows that did not move count too."""
    return float(_share(estimate.error, _largest(sizes)).max())


def _refutes(short: Estimate, long: Estimate) -> bool:
    """Whether a short step resolves the slopes of some response, and a long step gives clearly different ones."""
    # The largest errors count, as among many noisy rows some have a small estimate of their error by chance.
    short_error = short.error.max(axis=0)
    resolved = short_error < _TRUSTED * short.size.max(axis=0)
    differs = np.abs(short.slope - long.slope) > _CHANCE * (short_error + long.error)
    return bool((resolved & differs).any())


def _is_lost_in_rounding(estimate: Estimate) -> bool:
    """Whether a shorter step would only add to the error."""
    if estimate.error.max() > _CHANCE * estimate.rounding.max():
        return False
    # Secants far above the slopes come from a step so long that the rounding is that of the changes themselves.
    return bool(estimate.secant.max() <= _CHANCE * (np.abs(estimate.slope) + estimate.error).max())


class Derivative:
    """The derivative of `function` in its second argument at `centre`, at any rows.

    The `probes` propose the `rung` that is tried first. They also give each response a scale, its largest slope there,
    and an `allowance`: the error that noise leaves in slopes too small to be accurate relative to themselves.
    `is_kink` says that the centre is a kink at every probe that depends on the parameter.
    """

    def __init__(self, function: RowFunction, centre: float, probes: Array) -> None:
        self._function = function
        self.ladder = Ladder(centre)
        with np.errstate(all="ignore"):
            table = _Table(function, self.ladder, probes)
            tried = self._tried_on(table)
            proposed = self._proposed(tried)
            first = self._confirmed(table, proposed)
            self.rung, best = self._for_most_rows(table, first, table.estimate(first))
        self._scale = _largest(best.secant)
        self.is_kink = bool(best.kinked.any() and (best.kinked == best.moved).all())

        # The noise of a response is the largest error among its inaccurate slopes, and at least its typical error.
        errors = np.where(np.isfinite(best.error), best.error, 0.0)
        small = ~is_accurate(best.slope, errors)
        errors_of_small = np.where(small, errors, 0.0)
        noise = np.maximum(errors_of_small.max(axis=0), np.median(errors, axis=0))
        # It is never zero, so that a slope without any error passes.
        self.allowance = np.minimum(_CHANCE * noise, _TRUSTED * self._scale) + np.finfo(float).tiny

        # If no step moves any probe, there is no scale. Only a step as long as possible then shows a slope to be zero.
        # "Still" is the opposite of `moved`: this is the highest rung that was tried and changed no probe.
        self._longest_still: int | None = None
        if not self._scale.any():
            still = [rung for rung, estimate in tried.items() if not estimate.moved.any()]
            self._longest_still = max(still, default=None)

    def _tried_on(self, table: _Table) -> dict[int, Estimate]:
        """Estimates from rung 0 down, and then up, as far as they may improve."""
        tried = {}
        least = np.inf
        downward = range(0, self.ladder.lowest - 1, -1)
        upward = range(1, self.ladder.highest + 1)
        for rungs in (downward, upward):
            for rung in rungs:
                if least <= _BEST_POSSIBLE:
                    break
                estimate = table.estimate(rung)
                tried[rung] = estimate
                error = _overall_error(estimate, estimate.size)
                least = min(least, error)
                if least <= _TRUSTED and error > _PASSED * least:
                    break
                if rung <= 0 and _is_lost_in_rounding(estimate):
                    break
                if rung > 0 and np.isinf(estimate.error).all():
                    break  # Both sides have left the domain.
        return tried

    @staticmethod
    def _proposed(tried: dict[int, Estimate]) -> int:
        """The rung with the least error at the probes."""
        errors = {rung: _overall_error(estimate, estimate.size) for rung, estimate in tried.items()}
        if min(errors.values()) > _TRUSTED:
            # The slope may be zero, as that of cos(p) at 0 is. It is then known only beside the secants.
            errors = {rung: _overall_error(estimate, estimate.secant) for rung, estimate in tried.items()}
        return min(errors, key=lambda rung: errors[rung])

    @staticmethod
    def _confirmed(table: _Table, proposed: int) -> int:
        """The proposed rung, or a shorter one if its step has jumped over a feature of the function."""
        long = table.estimate(proposed)
        errors = {}
        bends = False
        for rung in range(table.slight_rung(proposed), proposed):
            short = table.estimate(rung)
            if not _refutes(short, long):
                break
            errors[rung] = _overall_error(short, short.size)
            # An error beyond rounding comes from curvature within the step.
            if (short.error.max(axis=0) > _CHANCE * short.rounding.max(axis=0)).any():
                bends = True
        # Short steps also give another slope if they lose a term in rounding, as in p + log(1 + p) at 0. That slope
        # ends abruptly as the step grows, whereas a feature first shows as a slight bend.
        if not bends:
            return proposed
        return min(errors, key=lambda rung: errors[rung])

    def _for_most_rows(self, table: _Table, first: int, estimate: Estimate) -> tuple[int, Estimate]:
        """A longer rung and the best estimates so far, if a few steep rows chose one that is too short for most.

        In log(x + p) at a tiny p, the row x = 0 needs a step that all other rows lose in rounding.
        """
        # The rows that wait for a longer step. One drops out once a step fails to lower its error or changes its slope.
        waiting = np.asarray(~is_accurate(estimate.slope, estimate.error).any(axis=1, keepdims=True))
        longest = _SECOND_LOOK * max(abs(self.ladder.centre), 1.0)
        best = estimate
        rung = first + 1
        while _holds_at_most_rows(waiting):
            step = self.ladder.node(rung, 1) - self.ladder.centre
            if step > longest:
                break
            trial = table.by_stencil(rung, _CENTRAL)
            waiting = waiting & (trial.error < best.error) & _agree(trial, best)
            best = best.replaced(waiting, trial)
            safely_accurate = is_accurate(trial.slope, _CHANCE * trial.error)
            if _holds_at_most_rows(waiting & safely_accurate):
                return rung, best
            rung += 1
        return first, estimate

    def __call__(self, rows: Array) -> Array:
        """The (k, r) slopes; NaN where no step gives one that can be trusted. No row affects another."""
        with np.errstate(all="ignore"):
            table = _Table(self._function, self.ladder, rows)
            best = table.estimate(self.rung)
            if self._longest_still is not None:
                still = ~best.moved & ~table.estimate(self._longest_still).moved
                best.error[still] = 0.0
            best = self._from_shorter_steps(table, best)
            best = self._from_longer_steps(table, best)
        size = np.maximum(np.abs(best.slope), self._scale)
        trusted = best.error <= _TRUSTED * size
        return np.where(trusted, significant(best.slope, best.error), np.nan)

    def _excess(self, estimate: Estimate) -> Array:
        """The errors, as multiples of those that are accurate."""
        return estimate.error / (_ACCURATE * np.abs(estimate.slope) + self.allowance)

    def _from_shorter_steps(self, table: _Table, best: Estimate) -> Estimate:
        """Better estimates where the function bends within the step."""
        active = ~is_accurate(best.slope, best.error, self.allowance) & best.moved
        for rung in range(self.rung - 1, self.ladder.lowest - 1, -1):
            if not active.any():
                break
            trial = table.estimate(rung)
            less_error = self._excess(trial) < self._excess(best)
            # A step too short to move the function would show a slope of zero, whatever the true one is.
            better = trial.moved & (less_error | np.isinf(best.error))
            best = best.replaced(active & better, trial)
            resolved = best.error <= _TRUSTED * np.abs(best.slope)
            passed = resolved & (trial.error > _PASSED * best.error)
            active &= trial.moved & ~passed & ~is_accurate(best.slope, best.error, self.allowance)
        return best

    def _from_longer_steps(self, table: _Table, best: Estimate) -> Estimate:
        """Better estimates where the change is lost in rounding or noise."""
        active = ~is_accurate(best.slope, best.error, self.allowance) & np.isfinite(best.error)
        for rung in range(self.rung + 1, self.ladder.highest + 1):
            # A function that has not moved has a slope of zero, once the error of that is negligible beside the scale.
            active &= best.moved | (best.error > _BEST_POSSIBLE * self._scale)
            if not active.any():
                break
            trial = table.estimate(rung)
            # Far away, the function may level off or follow another line. Neither tells its slope here.
            active &= _agree(trial, best)
            active &= trial.error <= _PASSED * best.error
            resolved = trial.error <= _TRUSTED * np.abs(trial.slope)
            still = ~trial.moved & ~best.moved
            better = (resolved | still) & (trial.error < best.error)
            best = best.replaced(active & better, trial)
            active &= ~is_accurate(best.slope, best.error, self.allowance)
        if not self._scale.any():
            best.error[active & ~best.moved] = 0.0  # No step of the whole ladder has moved the function.
        return best
