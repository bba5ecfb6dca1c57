"""Regression models as users state them, and their regressors at any run of a region."""

import copy
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._support.checks import Array, Result, as_array, as_choice, as_indices, as_vector, check_sign
from ...criteria import LinearModel
from ...errors import DesignWarning, InputError
from ..regions import Factor, Region, as_region, shown, symbol, with_symbols
from ._families import LINKS, sensitivities
from ._jacobian import Jacobian, gradients_at, responses
from ._terms import KEYWORDS, Formula, Polynomial, variables

_DEPENDENT = 1e-9  # A column with less than this share outside the span of the others adds nothing.
_PROBES = 3000  # Runs on which spans are compared.


@dataclass(frozen=True, eq=False, init=False)
class Regression(Result):
    """How the mean response depends on the factors.

    `model` is "linear", "interactions" or "quadratic"; a formula such as "a * b + I(a**2)"; or a function f(x, p)
    of (k, d) settings and (m,) parameters that returns (k,) means, or (k, r) for r responses. `family` is "gaussian",
    "binomial", "poisson" or "gamma", and `link` defaults to its canonical one, or for a function to "identity".

    Unless the model is linear and Gaussian, a design depends on a guess of the `parameters`, in the factors' own
    units: the intercept, main effects, products and squares, in that order. Several guesses are the rows of a
    matrix, with optional `weights`. `jacobian(x, p)`, (k, m) or (k, r, m), replaces numerical differentiation.
    `noise` is the variance of a Gaussian response, or the dispersion: a number, or one for each response. A run's
    information is J' J / variance for the derivatives J of its mean in the parameters; numerical ones are
    checked at each run, and usually cost three calls for each parameter.

    >>> logistic = cd.Regression("linear", family="binomial", parameters=[0, 1])
    >>> cd.optimal_design(logistic, cd.Uniform(-10, 10)).points.round(3)
    array([[-1.543],
           [ 1.543]])
    """

    model: str | Callable[..., Any]
    family: str
    link: str
    parameters: Array | None
    weights: Array
    jacobian: Callable[..., Any] | None
    noise: Array

    def __init__(
        self,
        model: str | Callable[..., Any],
        *,
        family: str = "gaussian",
        link: str | None = None,
        parameters: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        jacobian: Callable[..., Any] | None = None,
        noise: ArrayLike = 1.0,
    ) -> None:
        if not callable(model) and not (isinstance(model, str) and model.strip()):
            raise InputError(f"model is {model!r}; give one of {KEYWORDS}, a formula, or a function f(x, p).")
        family = as_choice(str(family).lower(), "family", LINKS)
        link = as_choice(link or ("identity" if callable(model) else LINKS[family][0]), "link", LINKS[family])
        if parameters is None and (callable(model) or (family, link) != ("gaussian", "identity")):
            raise InputError("The best design for this model depends on its parameters; give a guess as parameters=.")
        if jacobian is not None and not (callable(jacobian) and callable(model)):
            raise InputError("jacobian must be a function J(x, p), and goes with a model that is a function.")
        guesses = None if parameters is None else as_array(parameters, "parameters")
        if guesses is not None and (guesses.ndim > 2 or not guesses.size):
            raise InputError(f"parameters has shape {guesses.shape}; give (m,), or (guesses, m).")
        count = 1 if guesses is None else len(np.atleast_2d(guesses))
        shares = check_sign(
            as_vector(1 if weights is None else weights, "weights", count, broadcast=True), "weights", zero=False
        )
        variances = check_sign(as_vector(noise, "noise", broadcast=True), "noise", zero=False)
        fields = {"model": model, "family": family, "link": link, "parameters": guesses, "jacobian": jacobian}
        self.__setstate__(fields | {"weights": shares / shares.sum(), "noise": variances})

    def linearize(self, points: ArrayLike, *, guess: int | None = None) -> LinearModel:
        """The `LinearModel` on (N, d) points or a data frame, in their own units. `guess` picks one of several."""
        if guess is None and len(self.weights) > 1:
            raise InputError(f"The model has {len(self.weights)} guesses of its parameters; choose one with guess=.")
        region = region_for(self, points, None)
        if region.rows is None:
            raise InputError("points must list the runs, as an array or a data frame; for factors, use optimal_design.")
        factors = [one if one.labels else replace(one, levels=None) for one in region.factors]
        own = Regressors(self, factors, region.sample, as_indices([guess or 0], "guess", len(self.weights)))
        gradients, _, precisions = (one[0] for one in own.parts(region.sample))
        if gradients.shape[1] > 1:
            return LinearModel(gradients * precisions[..., None], points=region.sample)
        with np.errstate(divide="ignore", over="ignore"):
            return LinearModel(gradients[:, 0], noise=precisions[:, 0] ** -2.0, points=region.sample)

    def __repr__(self) -> str:
        name = repr(self.model) if isinstance(self.model, str) else getattr(self.model, "__name__", "function")
        return f"Regression({name}, family={self.family!r}, link={self.link!r})"


def region_for(model: Regression, given: Any, where: Any) -> Region:
    """Nameless axes take a formula's names, or x1, x2, ...; of a table, only the columns that are named are read."""
    formula = model.model if isinstance(model.model, str) and model.model not in KEYWORDS else None

    def named(count: int) -> list[str]:
        own = [] if formula is None else variables(formula)
        plain = ["x"] if count == 1 else [f"x{j + 1}" for j in range(count)]
        return own if len(own) == count and not set(own) <= set(plain) else plain

    def used(names: list[str]) -> list[str]:
        conditions = where if isinstance(where, list | tuple) else [where] * (where is not None)
        if formula is None or not all(isinstance(one, str) for one in conditions):
            return names
        text = with_symbols(" ; ".join([formula.split("~")[-1], *conditions]), names)
        return [name for j, name in enumerate(names) if symbol(j) in text] or names

    def categorical(name: str) -> bool:
        return formula is not None and bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula))

    return as_region(given, where, named, used, categorical)


def independent_columns(matrix: Array, order: Sequence[int]) -> Array:
    """Those that add to the span of the ones before them in this order."""
    lengths = np.linalg.norm(matrix, axis=0)
    small: Any = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), "r")
    basis, kept = np.zeros((len(small), 0)), list[int]()
    for j in order:
        rest = small[:, j] - basis @ (basis.T @ small[:, j])
        if (length := np.linalg.norm(rest := rest - basis @ (basis.T @ rest))) > _DEPENDENT:
            basis, kept = np.c_[basis, rest / length], [*kept, j]
    return np.sort(np.array(kept, np.intp))


class Regressors:
    """The derivatives of a model's predictor at any runs, under each guess, with the `names` of its parameters."""

    def __init__(self, model: Regression, factors: Sequence[Factor], probes: Array, chosen: Any = slice(None)) -> None:
        self.model, self.factors, self.coded, self.log_det = model, factors, np.zeros(len(factors), bool), 0.0
        self.plain = isinstance(model.model, str) and (model.family, model.link) == ("gaussian", "identity")
        self.guesses = (
            np.zeros((1, 0)) if model.parameters is None or self.plain else np.atleast_2d(model.parameters)[chosen]
        )
        self.shares = np.ones(1) if self.plain else model.weights[chosen]
        self._centre, self._unit, self._kept = np.zeros(len(factors)), np.ones(len(factors)), slice(None)
        self._jacobians: list[Jacobian] = []
        if callable(model.model):
            self.names = [f"p[{j}]" for j in range(self.guesses.shape[1])]
            self._check(np.stack([responses(model.model, probes, one) for one in self.guesses]), probes, "value")
            self._jacobians = [] if model.jacobian else [Jacobian(model.model, one, probes) for one in self.guesses]
            return
        self._own = self._terms = self._built(False, probes)
        self.names = self._own.names
        if not self.plain and self.guesses.shape[1] != len(self.names):
            raise InputError(f"parameters has {self.guesses.shape[1]} values; give one for each of {self.names}.")

    def only(self, guess: int) -> "Regressors":
        one, part = copy.copy(self), slice(guess, guess + 1)
        one.guesses, one.shares, one._jacobians = self.guesses[part], np.ones(1), self._jacobians[part]
        return one

    def _built(self, effects: bool, sample: Array) -> Any:
        text = str(self.model.model)
        if text in KEYWORDS:
            return Polynomial(text, self.factors, effects)
        return Formula(text, self.factors, effects, sample)

    @classmethod
    def on(cls, model: Regression, region: Region) -> "Regressors":
        """In coded factors where that is the same model, and without the terms that the region makes redundant."""
        probes = region.pool(_PROBES)
        for factor in region.factors:
            if factor.low == factor.high and model.model in KEYWORDS:
                raise InputError(f"The factor {factor.name!r} has one level, so its effect cannot be seen. Drop it.")
        found = cls(model, region.factors, probes)
        if isinstance(model.model, str):
            found._code(region, probes)
        return found

    def _code(self, region: Region, probes: Array) -> None:
        numeric, tied = (
            np.array([not one.labels for one in self.factors]),
            region.where.rows[region.where.equal].any(axis=0),
        )
        self._check((own := self._own(probes))[None], probes, "value")
        keyword, width = self.model.model in KEYWORDS, np.where(region.high > region.low, region.high - region.low, 1.0)
        # A mixture's components run from 0 to 1, so that its terms are Scheffé's.
        centre = np.where(numeric, np.where(tied, region.low, (region.low + region.high) / 2), 0.0)
        unit = np.where(numeric, np.where(tied, width, width / 2), 1.0)

        def recoded(which: Array) -> bool:
            shift, scale = np.where(which, centre, 0.0), np.where(which, unit, 1.0)
            try:
                columns = (terms := self._built(True, (probes - shift) / scale))((probes - shift) / scale)
            except InputError:
                return False
            if same := keyword or _same_span(own, columns):
                self._terms, self._centre, self._unit, self.names, self.coded = terms, shift, scale, terms.names, which
            return same

        if not recoded(numeric) and recoded(np.zeros_like(numeric)):
            for j in np.flatnonzero(numeric):
                recoded(self.coded | (np.arange(len(numeric)) == j))
        columns = self._terms((probes - self._centre) / self._unit)
        spare = [j for j, name in enumerate(self.names) if name == "Intercept" and tied.any()]
        squares = [j for j, name in enumerate(self.names) if name.endswith("^2") and tied.any()]
        order = [j for j in range(len(self.names)) if j not in spare + squares] + squares + spare
        kept = independent_columns(columns, order)
        lost = [name for j, name in enumerate(self.names) if j not in kept and j not in spare]
        if lost and not (keyword and tied.any()):
            text = f"On this region, the terms {lost} cannot be told from the others"
            if not keyword or len(probes) <= len(kept):
                raise InputError(f"{text}. Drop them, or give the factors more levels.")
            warnings.warn(f"{text}, so the model leaves them out.", DesignWarning, stacklevel=5)
        if len(kept) < len(self.names):
            self._kept, self.names = kept, [self.names[j] for j in kept]  # type: ignore[assignment]
        elif not self.plain:  # A determinant is reported for the parameters that were guessed.
            self.log_det = 2 * np.linalg.slogdet(np.linalg.lstsq(columns, own)[0])[1]

    def _check(self, values: Array, points: Array, what: str) -> None:
        if not np.isfinite(values).all():
            guess, row = np.argwhere(~np.isfinite(values))[0][:2]
            under = f" with the parameters {self.guesses[guess].tolist()}" * bool(self.guesses.size)
            raise InputError(
                f"The model's {what} is NaN or infinite at {shown(self.factors, points[row])}{under}. "
                "Leave such runs out of the region, or correct the model."
            )

    def _given(self, points: Array, guess: Array) -> Array:
        with np.errstate(all="ignore"):
            slopes = np.asarray(self.model.jacobian(points.copy(), guess.copy()), float)  # type: ignore[misc,type-var]
        if slopes.ndim not in (2, 3) or (len(slopes), slopes.shape[-1]) != (len(points), len(guess)):
            raise InputError(
                f"jacobian returned shape {slopes.shape}; return ({len(points)}, {len(guess)}), or (k, r, m)."
            )
        return slopes.reshape(len(points), -1, len(guess))

    def _numerical(self, points: Array) -> Array:
        gradients = gradients_at(self._jacobians, points)
        if not np.isnan(gradients).any():
            return gradients
        function = self.model.model
        assert callable(function)
        self._check(np.stack([responses(function, points, one) for one in self.guesses]), points, "value")
        guess, row, _, j = np.argwhere(np.isnan(gradients))[0]
        raise InputError(
            f"The model's derivative in p[{j}] cannot be found at {shown(self.factors, points[row])} with the "
            f"parameters {self.guesses[guess].tolist()}: the model is too rough or noisy there, or the parameter's "
            "effect is lost in rounding. Change the guess, compute the model more accurately and without a large "
            "constant, or give Regression a jacobian."
        )

    def parts(self, points: Array) -> tuple[Array, Array, Array]:
        """The predictor's (G, k, r, m) gradients; the (G, k, r) slopes of the mean in it; those over the deviation."""
        model, function = self.model, self.model.model
        if self._jacobians:
            gradients = self._numerical(points)
        elif callable(function):
            gradients = np.stack([self._given(points, one) for one in self.guesses])
        else:
            gradients = self._terms((points - self._centre) / self._unit)[None, :, None, self._kept]
        if model.model not in KEYWORDS:
            self._check(gradients, points, "derivative" if callable(function) else "value")
        if len(model.noise) not in (1, gradients.shape[2]):
            raise InputError(
                f"noise has {len(model.noise)} values; give one, or one for each of {gradients.shape[2]} responses."
            )
        if (model.family, model.link) == ("gaussian", "identity"):
            return gradients, (ones := np.ones(gradients.shape[:3])), ones / np.sqrt(model.noise)
        if callable(function):
            eta = np.stack([responses(function, points, one) for one in self.guesses])
        else:
            eta = (self.guesses @ self._own(points).T)[..., None]
        slopes, precisions = sensitivities(model.family, model.link, eta)
        # A certain outcome that no parameter moves, such as no count at no dose, tells nothing.
        precisions = np.where(np.isinf(precisions) & ~gradients.any(axis=3), 0.0, precisions)
        self._check(precisions, points, f"information, which needs a mean that a {model.family} response can have,")
        return gradients, slopes, precisions / np.sqrt(model.noise)


def _same_span(first: Array, second: Array) -> bool:
    if first.shape != second.shape or not np.isfinite(second).all():
        return False
    basis = np.linalg.qr(second[:, independent_columns(second, range(second.shape[1]))])[0]
    rest = np.linalg.norm(first - basis @ (basis.T @ first), axis=0)
    return bool((rest <= 1e-11 * np.linalg.norm(first, axis=0)).all())
