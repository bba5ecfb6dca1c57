"""The state of one random problem: its generator, its domain, and the units of its weights."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np


class Function(NamedTuple):
    """One convex function in three forms. As a constraint, it must be at most zero, and is of order 1."""

    # What the user declares, on the weights w: a criterion, or a constraint.
    declared: object
    # Maps a CVXPY variable u of plain weights to an expression.
    plain: Callable
    # Maps an array u of plain weights to a number.
    number: Callable

    @classmethod
    def of(cls, declared, plain):
        """A function whose numbers come from its plain expression."""
        return cls(declared, plain, lambda u: float(plain(cp.Constant(u)).value))


class Draw:
    """The user's weights w are `units` times the plain ones u, in shuffled order."""

    def __init__(self, seed, size=None, domain=None):
        rng = np.random.default_rng(seed)
        self.rng = rng
        if domain is None:
            domain = rng.choice(["simplex", "nonnegative", "affine", "free"], p=[0.5, 0.3, 0.1, 0.1])
        if size is None:
            low, high = (8, 30) if rng.random() < 0.8 else (160, 260)
            size = int(rng.integers(low, high))
        self.domain = domain
        self.size = size
        self.signed = domain in ("affine", "free")
        self.summed = domain in ("simplex", "affine")
        # Whether the main objective is a misfit. An information criterion needs weights that are not negative.
        self.fitting = self.signed or rng.random() < 0.25

        self.units = np.ones(size)
        if not self.summed:
            self.units = np.full(size, self.unit())
            if self.fitting and rng.random() < 0.4:
                self.units = self.units * 10.0 ** rng.uniform(-4, 4, size)
        self.order = rng.permutation(size)
        # Plain weights around which the constraints are placed.
        self.inside = rng.dirichlet(np.full(size, 3.0))
        # The declared objective is this many times the plain one.
        self.objective_unit = 1.0
        # Constraints on the further variables of the plain forms.
        self.lifts = []
        # All that was picked, to describe a problem that fails.
        self.choices = []

    def unit(self):
        """Draw a unit, which is often far from 1."""
        if self.rng.random() < 0.6:
            return 10.0 ** self.rng.uniform(-8, 8)
        return 1.0

    def money(self):
        return 10.0 ** self.rng.uniform(0, 9)

    def pick(self, *options):
        choice = options[self.rng.integers(len(options))]
        self.choices.append(choice)
        return choice

    def row(self, plain):
        """Turn coefficients of the plain weights into those of the user's."""
        return (plain / self.units)[..., self.order]

    def plain_of(self, w):
        """The plain weights, as an expression in the user's."""
        return cp.multiply(1 / self.units, w[np.argsort(self.order)])

    def plain_weights(self, weights):
        """The plain weights of an array of the user's."""
        return weights[np.argsort(self.order)] / self.units
