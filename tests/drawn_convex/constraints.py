"""Random constraints. Each is a `Function` that is at most zero where it holds."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .criteria import draw_criterion
from .draw import Function
from .terms import draw_term

ON_WEIGHTS = ("budget", "prohibitive", "caps", "floor", "quota", "ban", "cone", "moved", "ratio", "impossible")
PRICED = ("minimum charge", "loan", "contract")
ON_CRITERIA = ("limit", "expression", "term")


class Ingredients(NamedTuple):
    """What is drawn for a constraint, whichever kind it turns out to be."""

    name: str
    unit: float
    cost: np.ndarray
    # A mask of some candidates, but not of all.
    subset: np.ndarray
    # A factor a little above 1.
    slack: float
    as_parameter: bool

    def stated(self, limit):
        """A limit as the user gives it: in the constraint's unit, and perhaps as a Parameter."""
        value = self.unit * limit
        if self.as_parameter:
            return cp.Parameter(np.shape(value), value=value)
        return value


def draw_constraint(draw):
    rng = draw.rng
    unit = draw.unit()
    cost = rng.uniform(0.2, 2, draw.size)
    subset = rng.random(draw.size) < 0.4
    subset[0] = True
    subset[1] = False
    slack = rng.uniform(1.0, 1.1)

    names = [*ON_WEIGHTS, *PRICED, *ON_CRITERIA]
    if not draw.signed:
        # Listed twice, these are twice as likely.
        names += ON_CRITERIA
    name = draw.pick(*names)
    if name in PRICED:
        return priced_budget(draw, name, cost)
    as_parameter = rng.random() < 0.25
    return BUILDERS[name](draw, Ingredients(name, unit, cost, subset, slack, as_parameter))


def budget(draw, given):
    """One linear inequality."""
    cost = given.cost
    limit = cost @ draw.inside * given.slack * 0.9
    if given.name == "ratio":
        cost = cost - cost @ draw.inside
        limit = 0.0
    if given.name == "impossible" and draw.rng.random() < 0.3:
        limit = -0.1
    bans_first = given.name == "prohibitive" and not draw.signed
    true_cost = cost.copy()
    if bans_first:
        true_cost[0] *= 1e10

    def declared(w):
        return draw.row(given.unit * true_cost) @ w <= given.stated(limit)

    def plain(u):
        # A plain solve cannot take the prohibitive cost, so it bans the candidate outright.
        if bans_first:
            return cp.maximum(cost @ u - limit, u[0])
        return cost @ u - limit

    return Function(declared, plain, lambda u: true_cost @ u - limit)


def caps(draw, given):
    """Upper bounds, of which some are infinite."""
    limits = np.where(given.subset, np.inf, draw.inside * draw.rng.uniform(1, 4))
    capped = ~given.subset
    stated = (limits * draw.units)[draw.order]
    return Function.of(lambda w: w <= stated, lambda u: cp.max(u[capped] - limits[capped]))


def floor(draw, given):
    least = draw.inside / 3
    return Function.of(lambda w: cp.NonNeg(given.unit * (draw.plain_of(w) - least)), lambda u: cp.max(least - u))


def quota(draw, given):
    """A fixed total on some of the candidates."""
    share = 0.0 if given.name == "ban" else given.subset @ draw.inside
    return Function.of(
        lambda w: draw.row(given.unit * given.subset) @ w == given.stated(share),
        lambda u: cp.abs(given.subset @ u - share),
    )


def cone(draw, given):
    radius = np.linalg.norm(draw.inside) * given.slack * 1.3
    return Function.of(
        lambda w: cp.norm(given.unit * draw.plain_of(w)) <= given.stated(radius),
        lambda u: cp.norm(u) - radius,
    )


def moved_weight(draw, given):
    """A limit on the weight that is moved from a given design, by way of a further variable."""
    moved = cp.Variable(draw.size, nonneg=True)

    def declared(w):
        return [moved >= given.unit * (draw.plain_of(w) - draw.inside), cp.sum(moved) <= given.stated(0.4)]

    return Function.of(declared, lambda u: cp.sum(cp.pos(u - draw.inside)) - 0.4)


def limited_criterion(draw, given):
    """A limit on a criterion or on a Term, in either spelling."""
    inner = draw_term(draw) if given.name == "term" else draw_criterion(draw)
    value = inner.number(draw.inside)
    limit = value + 0.05 * abs(value) + 0.01
    criterion = given.unit * inner.declared

    def spelled_out(w):
        return criterion.expression(w) <= given.unit * limit

    declared = spelled_out
    if given.name == "limit":
        declared = criterion <= given.stated(limit)
    size = 1 + abs(limit)
    return Function(declared, lambda u: (inner.plain(u) - limit) / size, lambda u: (inner.number(u) - limit) / size)


BUILDERS = {
    "budget": budget,
    "prohibitive": budget,
    "ratio": budget,
    "impossible": budget,
    "caps": caps,
    "floor": floor,
    "quota": quota,
    "ban": quota,
    "cone": cone,
    "moved": moved_weight,
    "limit": limited_criterion,
    "expression": limited_criterion,
    "term": limited_criterion,
}


def priced_budget(draw, name, cost):
    """A budget in a sum of money, with a constant inside an atom or with a bounded further variable."""
    money = draw.money()
    spent = cost @ draw.inside
    least = spent * draw.rng.uniform(0.7, 1.1)
    limit = spent * draw.rng.uniform(0.95, 1.2)

    def bill(w):
        return (money * cost) @ draw.plain_of(w)

    if name == "minimum charge":
        return Function.of(
            lambda w: cp.maximum(bill(w), money * least) + money * draw.plain_of(w)[0] <= money * limit,
            lambda u: cp.maximum(cost @ u, least) + u[0] - limit,
        )
    if name == "loan":
        loan = cp.Variable(bounds=[0, money * limit / 4])
        return Function.of(lambda w: bill(w) <= 0.75 * money * limit + loan, lambda u: cost @ u - limit)
    contract = cp.Variable(bounds=[money * least, None])
    return Function.of(
        lambda w: [bill(w) <= contract, contract <= money * limit],
        lambda u: cp.maximum(cost @ u, least) - limit,
    )


def draw_total(draw):
    """A limit on the total cost, without which more weight would always be better."""
    price = np.ones(draw.size)
    if draw.rng.random() >= 0.5:
        price = draw.rng.uniform(0.5, 1.5, draw.size)
    unit = draw.unit()
    spent = price @ draw.inside
    row = draw.row(unit * price)
    if draw.pick("spent", "at most") == "spent":
        return Function.of(lambda w: row @ w == unit * spent, lambda u: cp.abs(price @ u - spent))
    return Function.of(lambda w: row @ w <= unit * spent, lambda u: price @ u - spent)
