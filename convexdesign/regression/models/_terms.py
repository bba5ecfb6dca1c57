"""The columns of a model that is linear in its parameters: from a keyword, or from a formula."""

import re
import warnings
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import require
from ...errors import InputError
from ..regions import Factor, symbol, with_names, with_symbols

KEYWORDS = ("linear", "interactions", "quadratic")
_ESCAPE = "\\"  # formulaic drops the column of a level that starts with two underscores.


class Polynomial:
    """The intercept, main effects, products of two factors, and squares, as far as the keyword goes.

    With `effects`, the columns of a categorical factor sum to zero over its levels; else they mark all but the first.
    """

    def __init__(self, keyword: str, factors: Sequence[Factor], effects: bool) -> None:
        self._contrasts, owners, names = {}, list[int](), ["Intercept"]
        for j, factor in enumerate(factors):
            labels = factor.labels or ()
            if labels:
                unit = np.eye(len(labels))
                self._contrasts[j] = unit[:-1] - unit[-1] if effects else unit[1:]
            new = (
                [f"{factor.name}[{one}]" for one in (labels[:-1] if effects else labels[1:])]
                if labels
                else [factor.name]
            )
            owners, names = owners + [j] * len(new), names + new
        mains = range(1, len(names))
        pairs = [(a, b) for a, b in combinations(mains, 2) if owners[a - 1] != owners[b - 1]] * (keyword != "linear")
        curved = [not one.labels and (one.levels is None or len(one.levels) > 2) for one in factors]
        squares = [(a, a) for a in mains if curved[owners[a - 1]]] * (keyword == "quadratic")
        self.names = names + [f"{names[a]}:{names[b]}" for a, b in pairs] + [f"{names[a]}^2" for a, _ in squares]
        self._pairs = np.reshape(pairs + squares, (-1, 2)).astype(np.intp).T

    def __call__(self, points: Array) -> Array:
        columns = [np.ones((1, len(points))), points.T]
        if self._contrasts:
            columns[1:] = [
                self._contrasts[j][:, column.astype(np.intp)] if j in self._contrasts else column[None]
                for j, column in enumerate(points.T)
            ]
        mains = np.vstack(columns)
        return np.vstack([mains, mains[self._pairs[0]] * mains[self._pairs[1]]]).T


def _formulaic() -> Any:
    return require("formulaic", "formula", "A model given as a formula")


def _levels(factor: Factor) -> list[Any]:
    return [_ESCAPE + one if str(one).startswith("__") else one for one in factor.labels or ()]


def variables(formula: str) -> list[str]:
    """The names in a formula that are neither functions nor options, in their order."""
    found = re.findall(r"`([^`]*)`|(?<![\w.])([^\W\d]\w*)(?![\w.]|\s*[(=])|\"[^\"]*\"|'[^']*'", formula.split("~")[-1])
    return [name for name in dict.fromkeys(a or b for a, b in found) if name not in ("", "True", "False", "None")]


def _check_formula(formula: str, text: str) -> None:
    """Refuse what formulaic would take in a sense that is seldom meant."""
    outside = text
    for _ in range(text.count("(")):  # Brackets of calls hold Python, and the others hold terms.
        outside = re.sub(r"\{[^{}]*\}|\w+\([^()]*\)", "call", outside)
        outside = re.sub(r"(?<!\w)\(([^()]*)\)", r"[\1]", outside)
    if re.search(r"\w\s*(\*\*|\^)|(?<!\w)\d+\s*/", outside):
        raise InputError(
            f"In the formula {formula!r}, ** ^ and / combine terms. For arithmetic, write I(x**2) or I(1/x)."
        )


class Formula:
    """The columns that formulaic builds. Transforms with a state, such as splines, learn it from the `sample`."""

    def __init__(self, formula: str, factors: Sequence[Factor], effects: bool, sample: Array) -> None:
        self._factors, self._formula, names = factors, formula, [factor.name for factor in factors]
        text, symbols = with_symbols(formula.split("~")[-1], names), [symbol(j) for j in range(len(names))]
        library = _formulaic()
        _check_formula(formula, text)
        known = {*symbols, *require("formulaic.transforms", "formula", "A formula").TRANSFORMS}
        if unknown := [name for name in variables(text) if name not in known]:
            raise InputError(
                f"The formula {formula!r} names {unknown[0]!r}, which is no factor; the factors are {names}."
                + f" The keywords are {', '.join(KEYWORDS)}." * formula.isalpha()
            )
        for j in (j for j, factor in enumerate(factors) if factor.labels and effects):
            text = re.sub(rf"C\({symbol(j)}\)|(?<!\w\(){symbol(j)}(?!\s*[,=!])", f"C({symbol(j)}, Sum)", text)
        context = {name: getattr(np, name) for name in ("sqrt", "sin", "cos", "tan", "tanh", "abs")}
        built = self._built(
            lambda frame: library.model_matrix(text, frame, context=context, na_action="ignore"), sample
        )
        self._spec, self._context = built.model_spec.update(output="numpy"), context
        plain = (re.sub(r"C\((\w+), Sum\)\[(?:S\.)?", r"\1[", name).replace("[T.", "[") for name in built.columns)
        self.names = [with_names(name, names).replace(f"[{_ESCAPE}__", "[__") for name in plain]
        part = np.argsort(sample.sum(axis=1))[: len(sample) // 3 + 1]
        if not np.allclose(
            self(sample[part]),
            np.asarray(built, float)[part],
            rtol=1e-9,
            atol=1e-9 * np.abs(np.nan_to_num(np.asarray(built, float))).max(axis=0),
            equal_nan=True,
        ):
            raise InputError(
                f"In the formula {formula!r}, a run's terms depend on the other runs, as with x.mean(). "
                "Use a number, or center(x)."
            )

    def _built(self, build: Any, points: Array) -> Any:
        pandas = require("pandas", "formula", "A formula")
        columns = {
            symbol(j): pandas.Categorical.from_codes(x.astype(np.intp), _levels(factor)) if factor.labels else x
            for j, (factor, x) in enumerate(zip(self._factors, points.T, strict=True))
        }
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", _formulaic().errors.DataMismatchWarning)
                return build(pandas.DataFrame(columns))
        except Exception as error:  # A formula may call anything.
            reason = with_names(str(error).splitlines()[0], [factor.name for factor in self._factors])
            raise InputError(f"The formula {self._formula!r} cannot be evaluated: {reason} Correct it.") from None

    def __call__(self, points: Array) -> Array:
        built = self._built(lambda frame: self._spec.get_model_matrix(frame, context=self._context), points)
        return np.asarray(built, float)
