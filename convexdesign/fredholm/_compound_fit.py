"""Fitting the integrated compound criterion to another criterion (Bukina and Stehlik 2012)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import Array, Result, as_choice, as_vector
from ..errors import InputError
from ..kriging import FORMS, Compound, RandomField, as_alphas, as_field, d_alpha, information_names, named
from ..space import Measure, as_measure, as_points, first_named
from ._fredholm_fit import FredholmFit, fredholm_fit


@dataclass(frozen=True, eq=False)
class CompoundFit(Result):
    """Weights h on `alpha` such that sum_i h_i D(alpha_i) is close to the given values + `fit.offset`.

    h is `fit.weights`. The designs determine `rank` combinations of them. Unless h is `identified`, others
    fit equally well and the penalty has chosen among them; the fitted values do not depend on that choice.
    """

    fit: FredholmFit
    alpha: Array
    rank: int
    identified: bool
    _field: RandomField
    _form: str
    _parameters: Sequence[str]

    def criterion(self, candidates: ArrayLike, *, existing: ArrayLike | None = None) -> Compound:
        """The fitted criterion on (N, d) candidates, for `kriging_design` or any search."""
        return Compound(
            self._field,
            candidates,
            alpha=self.alpha,
            weights=self.fit.weights,
            form=self._form,
            parameters=self._parameters,
            existing=existing,
        )

    def __repr__(self) -> str:
        verdict = "identified" if self.identified else "not identified"
        return f"CompoundFit(h is {verdict}: rank {self.rank} of {len(self.alpha)}; {self.fit!r})"


def compound_fit(
    field: RandomField,
    designs: Sequence[ArrayLike],
    *,
    target: Measure | ArrayLike | None = None,
    values: ArrayLike | None = None,
    alpha: ArrayLike | None = None,
    form: str = "log",
    parameters: Sequence[str] | None = None,
    **options: Any,
) -> CompoundFit:
    """Fit h so that the integrated compound criterion mimics another over a family of q designs.

    The other is minus the IMSE on `target`, or any (q,) `values`, larger for better designs. `alpha`
    defaults to 100 midpoints of [0, 1]; `form` and `parameters` are as in `exact.Compound`. `options` go to
    `fredholm_fit`, here with the defaults strength=0 and offset=True. Costs O(q n^3).

    >>> process = cd.RandomField(cd.kernels.Exponential(1.0), trend="constant")
    >>> designs = [[0, x, 1] for x in np.linspace(0.1, 0.9, 9)]
    >>> result = cd.compound_fit(process, designs, target=cd.grid(100))
    >>> result.rank, round(result.fit.offset, 2)
    (2, 1.72)
    """
    like = first_named(*(designs := list(designs)), target)
    field, form = named(as_field(field, like), like, field), as_choice(form, "form", FORMS)
    alphas = as_alphas((np.arange(100) + 0.5) / 100 if alpha is None else alpha)
    names, sites = (
        information_names(field, parameters),
        [as_points(design, "a design", like=like) for design in designs],
    )
    if not sites or (target is None) == (values is None):
        raise InputError("Give at least one design, and either target, to fit minus the IMSE, or values.")
    rows = []
    for position, points in enumerate(sites):
        if (row := d_alpha(field, points, alphas, form, names)) is None:
            raise InputError(f"Design {position} has a singular information matrix; drop it, or spread its points.")
        rows.append(row)
    matrix = np.array(rows)
    if target is not None:
        measure = as_measure(target, "target", like=like)
        values = [-field.imse(points, measure) for points in sites]
    options = {"strength": 0.0, "offset": True} | options
    fit = fredholm_fit(matrix, as_vector(values, "values", len(sites)), **options)
    seen = matrix - matrix.mean(axis=0) if options["offset"] else matrix
    if options.get("domain") in ("affine", "simplex"):
        seen = np.vstack([seen, np.full(len(alphas), np.abs(matrix).max())])
    rank = int(np.linalg.matrix_rank(seen, rtol=1e-10))
    return CompoundFit(fit, alphas, rank, rank == len(alphas), field, form, names)
