"""Random information criteria and misfits."""

import cvxpy as cp
import numpy as np

import convexdesign as cd

from .draw import Function


class Regression:
    """A random linear model. The user's `model` has its parameters in the units `columns`."""

    def __init__(self, draw, kind):
        rng = draw.rng
        self.draw = draw
        least_width = 2 if kind == "Ds" else 1
        width = int(rng.integers(least_width, 5))
        self.width = width
        responses = 2 if rng.random() < 0.2 else 1
        self.rows = rng.normal(size=(draw.size, responses, width))
        if responses == 1 and rng.random() < 0.4:
            self.rows = np.vander(np.linspace(-1, 1, draw.size), width)[:, None]
        self.prior = rng.uniform(0, 0.3, width)
        if rng.random() >= 0.3:
            self.prior = np.zeros(width)
        if kind == "E":
            # The least eigenvalue is equivariant only under a common unit.
            self.columns = np.full(width, draw.unit())
        else:
            self.columns = np.array([draw.unit() for _ in range(width)])

        factors = (self.rows * self.columns / np.sqrt(draw.units)[:, None, None])[draw.order]
        if responses == 1:
            factors = factors[:, 0]
        self.model = cd.LinearModel(factors, prior_precision=self.prior * self.columns**2)
        # Column n is the flattened information matrix of candidate n.
        self.outer = np.einsum("nri,nrj->ijn", self.rows, self.rows).reshape(-1, draw.size)
        # Regressors at which to predict.
        self.at = rng.normal(size=(4, width))

    def expression(self, u):
        """The information matrix of a variable."""
        return cp.reshape(self.outer @ u, (self.width, self.width), order="C") + np.diag(self.prior)

    def matrix(self, u):
        """The information matrix of an array."""
        return (self.outer @ u).reshape(self.width, self.width) + np.diag(self.prior)

    def of_covariance(self, function, wanted):
        """Return u -> function(covariance of `wanted` @ parameters), which is infinite if they are not estimable."""

        def number(u):
            values, axes = np.linalg.eigh(self.matrix(u))
            kept = values > 1e-12 * max(values[-1], 1e-300)
            if np.abs(wanted @ axes[:, ~kept]).max(initial=0) > 1e-6:
                return np.inf
            root = wanted @ axes[:, kept] / np.sqrt(values[kept])
            return function(root @ root.T)

        return number

    def covariance_criterion(self, declared, wanted, atom, function):
        """A criterion that is `atom`, or in numbers `function`, of the covariance of `wanted` @ parameters."""

        def plain(u):
            # By the Schur complement, this variable is at least the covariance.
            covariance = cp.Variable((len(wanted), len(wanted)), symmetric=True)
            self.draw.lifts.append(cp.bmat([[self.expression(u), wanted.T], [wanted, covariance]]) >> 0)
            return atom(covariance)

        return Function(declared, plain, self.of_covariance(function, wanted))


def a_optimality(regression):
    declared = cd.AOptimality(regression.model, parameters=np.diag(regression.columns))
    return regression.covariance_criterion(declared, np.eye(regression.width), cp.trace, np.trace)


def c_optimality(regression):
    declared = cd.COptimality(regression.model, regression.rows[3, 0] * regression.columns)
    return regression.covariance_criterion(declared, regression.rows[3, :1], cp.trace, np.trace)


def d_optimality(regression):
    declared = cd.DOptimality(regression.model) + 2 * np.log(regression.columns).sum()
    number = regression.of_covariance(lambda covariance: np.linalg.slogdet(covariance)[1], np.eye(regression.width))
    return Function(declared, lambda u: -cp.log_det(regression.expression(u)), number)


def ds_optimality(regression):
    last = np.eye(regression.width)[-1:]

    def plain(u):
        precision = cp.Variable()
        regression.draw.lifts.append(regression.expression(u) - precision * last.T @ last >> 0)
        return -cp.log(precision)

    declared = cd.DOptimality(regression.model, parameters=last * regression.columns)
    return Function(declared, plain, regression.of_covariance(lambda covariance: np.log(covariance[0, 0]), last))


def e_optimality(regression):
    return Function(
        cd.EOptimality(regression.model) / regression.columns[0] ** 2,
        lambda u: -cp.lambda_min(regression.expression(u)),
        lambda u: -np.linalg.eigvalsh(regression.matrix(u))[0],
    )


def g_optimality(regression):
    return regression.covariance_criterion(
        cd.GOptimality(regression.model, at=regression.at * regression.columns),
        regression.at,
        lambda covariance: cp.max(cp.diag(covariance)),
        lambda covariance: covariance.diagonal().max(),
    )


def i_optimality(regression):
    declared = cd.IOptimality(regression.model, at=regression.at * regression.columns)
    # Halving the rows turns the sum of four variances into their mean.
    return regression.covariance_criterion(declared, regression.at / 2, cp.trace, np.trace)


def phi_optimality(regression):
    return regression.covariance_criterion(
        cd.PhiOptimality(regression.model, 2, parameters=np.diag(regression.columns)),
        np.eye(regression.width) / regression.width**0.25,
        lambda covariance: cp.norm(covariance, "fro"),
        np.linalg.norm,
    )


CRITERIA = {
    "A": a_optimality,
    "c": c_optimality,
    "D": d_optimality,
    "Ds": ds_optimality,
    "E": e_optimality,
    "G": g_optimality,
    "I": i_optimality,
    "Phi": phi_optimality,
}


def draw_information(draw, kinds=("A", "D", "E", "G", "I", "c", "Ds", "Phi", "Phi")):
    kind = draw.pick(*kinds)
    return CRITERIA[kind](Regression(draw, kind))


def draw_misfit(draw):
    """A least-squares fit with a ridge, so that its minimiser is unique."""
    rng = draw.rng
    count = int(rng.integers(3, draw.size + 10))
    matrix = rng.normal(size=(count, draw.size))
    data = matrix @ draw.inside + 0.3 * rng.normal(size=count)
    unit = draw.unit()
    draw.choices.append("misfit")
    misfit = cd.Misfit(draw.row(matrix) * unit, data * unit, noise=unit**2)
    ridge = cd.Misfit(draw.row(0.3 * np.eye(draw.size)), np.zeros(draw.size))
    return Function.of(misfit + ridge, lambda u: cp.sum_squares(matrix @ u - data) + 0.09 * cp.sum_squares(u))


def draw_criterion(draw):
    """A criterion of the kind that the problem is about."""
    if draw.fitting:
        return draw_misfit(draw)
    return draw_information(draw)
