"""Criteria detached from their candidates, as functions of the information matrix alone.

A search over a continuous region meets ever new runs, so it needs a criterion on other runs than those that it was
built for. A criterion of this folder is a function of its own whitened matrix, and that is an affine function of the
caller's:

    M_own = T' M T + prior

The transform T is read off the criterion's observations, and checked at every candidate. Sums and maxima of such
criteria are detached part by part.

Everything here is for G like criteria at once, such as one for each guess of a model's parameters. The caller's
parameters may be followed by nuisance parameters, which have to be estimated but are of no interest. The criterion is
then applied to the information that is left for the others, the Schur complement (K' M^-1 K)^-1 for K = [I; 0].
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import linalg

from ..._support.checks import Array
from ..._support.overrides import overrides
from .._base import Criterion
from .._forms import CovarianceForm
from .._weighted import Weighted
from .._worst_case import WorstCase
from ._base import OfInformation
from ._determinant import DOptimality
from ._extremes import EOptimality, GOptimality
from ._formulas import DeterminantFormulas, Formulas, TraceFormulas, inverse_roots
from ._information import Information
from ._phi import PhiOptimality
from ._traces import Trace

# Whitened observations are of order 1. If a transform misses one by more than this, that is no rounding.
_TRANSFORM_MISS = 1e-6

# These depend on M only through the covariance K' M^-1 K, so nuisance parameters merely add rows of zeros to K.
_OF_COVARIANCE = (DOptimality, Trace, PhiOptimality, EOptimality, GOptimality)


class ClosedForm(NamedTuple):
    """G functions of the caller's matrices that are `multipliers` * `formulas` + `constants`."""

    formulas: Formulas
    multipliers: Array  # (G,)
    constants: Array  # (G,)

    @property
    def is_logarithmic(self) -> bool:
        return isinstance(self.formulas, DeterminantFormulas)

    def values(self, roots: Array) -> Array:
        """The (G,) values, from roots of the inverses of (G, m, m) matrices."""
        return self.multipliers * self.formulas.values(roots) + self.constants


class Detached(ABC):
    """G convex functions of (m, m) information matrices. `criteria` are those that they were made from.

    `closed_form` is there for log determinants and traces. `estimated` (G, m, q) holds linear functions that must be
    estimable, if it is known that nothing else has to be.
    """

    criteria: Sequence[Criterion]
    closed_form: ClosedForm | None = None
    estimated: Array | None = None

    @abstractmethod
    def values(self, matrices: Array) -> Array:
        """The (G, K) values at (G, K, m, m) matrices."""

    @abstractmethod
    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        """The G criteria of weights on N runs with these (G, N, r, m) observations, beside (G, m, m) priors."""


def detached(criteria: Sequence[Criterion], rows: Array, nuisance_count: int = 0) -> Detached | None:
    """Criteria on N candidates with the (G, N, r, m) observations `rows`, as functions of their information.

    The result is None unless all are built alike, from criteria of this folder. Its matrices are for m parameters and
    then `nuisance_count` more.
    """
    unwrapped = [_unwrapped(criterion, rows.shape[1]) for criterion in criteria]
    function = _detached_by_kind(unwrapped, rows, nuisance_count)
    if function is not None:
        function.criteria = criteria
    return function


def _detached_by_kind(criteria: Sequence[Criterion], rows: Array, nuisance_count: int) -> Detached | None:
    kinds = {type(criterion) for criterion in criteria}
    if len(kinds) > 1:
        return None
    if kinds == {Weighted}:
        return _detached_sum(cast(Sequence[Weighted], criteria), rows, nuisance_count)
    if kinds == {WorstCase}:
        part_lists = [criterion.parts for criterion in cast(Sequence[WorstCase], criteria)]
        parts = _detached_parts(part_lists, rows, nuisance_count)
        return None if parts is None else _Maximum(parts)
    if isinstance(criteria[0], OfInformation):
        return _detached_leaf(cast(Sequence[OfInformation], criteria), rows, nuisance_count)
    return None


def _unwrapped(criterion: Criterion, size: int) -> Criterion:
    """The criterion that does the work. A wrapper such as a `MatrixCriterion` hands it out as its restriction."""
    # The restriction of a sum would join its parts into batches.
    if isinstance(criterion, Weighted | WorstCase):
        return criterion
    return criterion.restricted_to(np.arange(size), np.zeros(size))


def _detached_parts(part_lists: list[Sequence[Criterion]], rows: Array, nuisance_count: int) -> list[Detached] | None:
    """The first parts of all G lists together, then the second parts, and so on."""
    if len({len(parts) for parts in part_lists}) > 1 or not part_lists[0]:
        return None
    functions = []
    for like_parts in zip(*part_lists, strict=True):
        function = detached(like_parts, rows, nuisance_count)
        if function is None:
            return None
        functions.append(function)
    return functions


def _detached_sum(sums: Sequence[Weighted], rows: Array, nuisance_count: int) -> Detached | None:
    part_lists: list[Sequence[Criterion]] = []
    factors = []
    for criterion in sums:
        part_lists.append([part for _, part in criterion.terms])
        factors.append([factor for factor, _ in criterion.terms])
    parts = _detached_parts(part_lists, rows, nuisance_count)
    if parts is None:
        return None
    constants = np.array([criterion.constant for criterion in sums])
    return _Sum(parts, np.array(factors), constants)


def _detached_leaf(criteria: Sequence[OfInformation], rows: Array, nuisance_count: int) -> Detached | None:
    # A subclass that overrides a basic method has lost the restriction, and may depend on more than the matrix.
    if not overrides(type(criteria[0]), Criterion, "restricted_to"):
        return None
    if nuisance_count and not isinstance(criteria[0], _OF_COVARIANCE):
        return None

    extended = []
    transforms = []
    for criterion, observations in zip(criteria, rows, strict=True):
        transform = _transform(observations, criterion._information.factors)
        if transform is None:
            return None
        transforms.append(linalg.block_diag(transform, np.eye(nuisance_count)))
        extended.append(_with_nuisance(criterion, nuisance_count))
    return _Leaf(extended, transforms)


def _transform(observations: Array, factors: Array) -> Array | None:
    """The T for which factors = observations @ T at every candidate, if there is one."""
    if observations.shape[:2] != factors.shape[:2]:
        return None
    sources = observations.reshape(-1, observations.shape[2])
    images = factors.reshape(-1, factors.shape[2])
    transform = np.linalg.lstsq(sources, images)[0]
    if np.abs(sources @ transform - images).max() > _TRANSFORM_MISS * np.abs(images).max():
        return None
    return transform


def _moved(criterion: OfInformation, information: Information) -> OfInformation:
    """The same function of the matrix, for the runs and the prior of another `Information`."""
    moved = copy.copy(criterion)
    # The cached traits describe the old candidates.
    vars(moved).pop("traits", None)
    moved._information = information
    moved.size = information.size
    moved._points = None
    if isinstance(moved, GOptimality):
        moved._predicts_candidates = False
    return moved


def _with_nuisance(criterion: OfInformation, count: int) -> OfInformation:
    """The criterion on a single run that tells nothing, with `count` nuisance parameters after its own."""
    prior = np.pad(criterion._information.prior, (0, count))
    extended = _moved(criterion, _prior_alone(prior))
    if not count:
        return extended

    extended._width += count
    extended._interest = np.pad(criterion._interest, [(0, count), (0, 0)])
    if isinstance(extended, DOptimality):
        extended._of_all_parameters = False
    if isinstance(extended, GOptimality):
        targets = np.pad(extended._targets.factors, [(0, 0), (0, 0), (0, count)])
        extended._targets = Information(targets, np.zeros_like(prior))
    return extended


def _prior_alone(prior: Array) -> Information:
    return Information(np.zeros((1, 1, len(prior))), prior)


class _Leaf(Detached):
    """Criteria of this folder. Each of the `templates` holds its own prior, in the basis of its transform."""

    def __init__(self, templates: list[OfInformation], transforms: list[Array]) -> None:
        self._templates = templates
        self._transforms = transforms
        if not self._is_change_of_basis() or not isinstance(templates[0], _OF_COVARIANCE):
            return
        # K' (T' M T)^-1 K is the covariance, under M, of the functions T'^-1 K.
        interests = np.array([template._interest for template in templates])
        self.estimated = np.linalg.solve(np.array(transforms).mT, interests)
        self.closed_form = self._closed_form(self.estimated)

    def _is_change_of_basis(self) -> bool:
        """Whether all transforms are square, no template has a prior, and all have as many functions of interest."""
        for template, transform in zip(self._templates, self._transforms, strict=True):
            if template._information.prior.any() or transform.shape[0] != transform.shape[1]:
                return False
        return len({template._interest.shape for template in self._templates}) == 1

    def _closed_form(self, estimated: Array) -> ClosedForm | None:
        if not isinstance(self._templates[0], DOptimality | Trace):
            return None
        forms = [cast(CovarianceForm, template.algebraic_form()) for template in self._templates]
        multipliers = np.ones(len(forms))
        constants = np.array([form.constant for form in forms])
        if not forms[0].logarithmic:
            return ClosedForm(TraceFormulas(estimated), multipliers, constants)
        if forms[0].interest is not None:
            return ClosedForm(DeterminantFormulas(estimated), multipliers, constants)
        # For a square K, log det(K' M^-1 K) = 2 log |det K| - log det M.
        constants += 2 * np.linalg.slogdet(estimated).logabsdet
        return ClosedForm(DeterminantFormulas(), multipliers, constants)

    def values(self, matrices: Array) -> Array:
        if self.closed_form is not None and matrices.shape[1] == 1:
            # This takes all guesses at once.
            roots, regular = inverse_roots(matrices[:, 0])
            if regular.all():
                return self.closed_form.values(roots)[:, None]

        values = np.empty(matrices.shape[:2])
        for guess, template in enumerate(self._templates):
            own_matrices = self._own(guess, matrices[guess])
            values[guess] = template._matrix_values(own_matrices)
            for singular in np.flatnonzero(np.isnan(values[guess])):
                values[guess, singular] = _moved(template, _prior_alone(own_matrices[singular])).value([1.0])
        return values

    def _own(self, guess: int, matrices: Array) -> Array:
        """T' M T + prior."""
        transform = self._transforms[guess]
        return transform.T @ matrices @ transform + self._templates[guess]._information.prior

    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        criteria: list[Criterion] = []
        for guess, template in enumerate(self._templates):
            flat_factors = rows[guess].reshape(-1, rows.shape[3]) @ self._transforms[guess]
            factors = flat_factors.reshape(*rows.shape[1:3], -1)
            criteria.append(_moved(template, Information(factors, self._own(guess, priors[guess]))))
        return criteria


def _all_estimated(parts: list[Detached]) -> Array | None:
    """The functions that any of some parts must estimate, if those of all are known."""
    known = [part.estimated for part in parts if part.estimated is not None]
    if len(known) < len(parts):
        return None
    return np.concatenate(known, axis=2)


class _Sum(Detached):
    """Sums of P parts, with (G, P) factors and (G,) constants."""

    def __init__(self, parts: list[Detached], factors: Array, constants: Array) -> None:
        self._parts = parts
        self._factors = factors
        self._constants = constants
        self.estimated = _all_estimated(parts)
        form = parts[0].closed_form
        if len(parts) == 1 and form is not None:
            factor = factors[:, 0]
            self.closed_form = ClosedForm(form.formulas, factor * form.multipliers, factor * form.constants + constants)

    def values(self, matrices: Array) -> Array:
        total = self._constants[:, None]
        for part, factor in zip(self._parts, self._factors.T, strict=True):
            total = total + factor[:, None] * part.values(matrices)
        return total

    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        by_part = [part.on(rows, priors) for part in self._parts]
        sums: list[Criterion] = []
        for guess, parts in enumerate(zip(*by_part, strict=True)):
            terms = zip(self._factors[guess].tolist(), parts, strict=True)
            sums.append(Weighted(terms, float(self._constants[guess])))
        return sums


class _Maximum(Detached):
    """Maxima of some parts."""

    def __init__(self, parts: list[Detached]) -> None:
        self._parts = parts
        self.estimated = _all_estimated(parts)

    def values(self, matrices: Array) -> Array:
        return np.max([part.values(matrices) for part in self._parts], axis=0)

    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        by_part = [part.on(rows, priors) for part in self._parts]
        return [WorstCase(parts) for parts in zip(*by_part, strict=True)]
