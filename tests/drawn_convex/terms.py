"""Random `Term`s: a user's own CVXPY expressions."""

import cvxpy as cp
import numpy as np

import convexdesign as cd

from .draw import Function


def draw_term(draw):
    rng = draw.rng
    inside = draw.inside
    cost = rng.random(draw.size)
    root = rng.normal(size=(3, draw.size))
    unit = draw.unit()
    kink = cost @ inside * rng.uniform(0.7, 1.3)

    # No form's value depends on `s`, the unit that a user computes in. The plain form has the integer 1.
    homogeneous = {
        "linear": lambda u, s: (s * cost) @ u / s,
        "squares": lambda u, s: cp.sum_squares(s * u) / s**2,
        "square": lambda u, s: cost @ cp.square(s * (u - inside)) / s**2,
        "quad_form": lambda u, s: cp.quad_form(u, s * (root.T @ root), assume_PSD=isinstance(s, int)) / s,
        "norm1": lambda u, s: cp.norm1(s * (u - inside)) / s,
        "norm2": lambda u, s: cp.norm(s * (root @ u - 0.1)) / s,
        "norm3": lambda u, s: cp.pnorm(s * u, 3) / s,
        "max": lambda u, s: cp.max(s * u) / s,
        "steps": lambda u, s: cp.tv(s * u) / s,
        "huber": lambda u, s: cp.sum(cp.huber(root @ u, 0.1)),
        "log_sum_exp": lambda u, s: cp.log_sum_exp(root @ u),
        "entropy": lambda u, s: cp.sum(cp.kl_div(s * u, s * inside)) / s,
        "inv_pos": lambda u, s: cp.inv_pos(s * (cost @ u + 0.1)) * s,
    }
    # These hold a constant inside an atom, and their `s` is a sum of money.
    priced = {
        "least charge": lambda u, s: cp.maximum((s * cost) @ u, s * kink) / s,
        "capped reward": lambda u, s: -3 * cp.minimum((s * cost) @ u, s * kink) / s,
        "overtime": lambda u, s: cp.sum(cp.pos(s * u - s * inside)) / s,
        "scaled huber": lambda u, s: cp.sum(cp.huber(s * (root @ u), s * 0.1)) / s**2,
        "utility": lambda u, s: np.log(s) - cp.log1p(s * (cost @ u + 1) - 1),
        "wealth": lambda u, s: -cp.sqrt(s * (cost @ u + 1)) / s**0.5,
    }

    name = draw.pick(*homogeneous, *priced, "own variable", "own bonus")
    if name == "own variable":
        return spread_about_own_variable(draw, root)
    if name == "own bonus":
        return own_bonus(draw, cost, kink)
    if name in priced:
        form = priced[name]
        unit = draw.money()
    else:
        form = homogeneous[name]
    declared = cd.Term(lambda w: form(draw.plain_of(w), unit), size=draw.size)
    return Function.of(declared, lambda u: form(u, 1))


def spread_about_own_variable(draw, root):
    """Squares about a variable that the Term makes for itself. Its best value is their mean."""
    declared = cd.Term(lambda w: cp.sum_squares(root @ draw.plain_of(w) - cp.Variable()), size=draw.size)
    return Function.of(declared, lambda u: cp.sum_squares((root - root.mean(axis=0)) @ u))


def own_bonus(draw, cost, cap):
    """A reward of a bounded variable, and a charge for each unit that it exceeds the takings by."""
    money = draw.money()

    def declared(w):
        bonus = cp.Variable(bounds=[0, money * cap])
        takings = (money * cost) @ draw.plain_of(w)
        return (2 * cp.pos(bonus - takings) - bonus) / money

    def plain(u):
        return cp.maximum(-cap, cp.maximum(-cost @ u, -2 * cost @ u))

    return Function.of(cd.Term(declared, size=draw.size), plain)
