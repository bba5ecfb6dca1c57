"""Criteria that cannot be detached from their candidates, such as a `Term` or a user's own class."""

from collections.abc import Callable, Sequence

import numpy as np

from .._support.checks import Array
from ..criteria import Criterion, Detached, LinearModel, Term, as_criterion, information_matrices
from ..errors import InputError

# Two ways to one value differ by rounding, or by a solver's tolerance, within this share.
_SAME_VALUE_SHARE = 1e-6

# The powers of random weights at which the two are compared. The higher gives nearly all weight to a few runs.
_TEST_POWERS = (1, 4)


class OnCandidates(Detached):
    """Any criteria of the weights on a list of candidates. They serve for that list, and for nothing else."""

    def __init__(self, criteria: Sequence[Criterion], size: int) -> None:
        self.criteria = criteria
        self._size = size

    def values(self, matrices: Array) -> Array:
        raise NotImplementedError("These criteria have values only at weights on their candidates.")

    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        assert rows.shape[1] == self._size and not priors.any()
        return [_of_size(criterion, self._size) for criterion in self.criteria]


class Rebuilt(Detached):
    """Functions of the information matrix, for which the user's function `build` is called anew on any runs.

    That is slow, and right only for a criterion that depends on the runs through their information alone.
    `to_parameters` (G, m, m) takes the working parameters to those that the function expects.
    """

    def __init__(
        self, criteria: Sequence[Criterion], build: Callable[[LinearModel], Criterion], to_parameters: Array
    ) -> None:
        self.criteria = criteria
        self._build = build
        self._to_regressors = np.linalg.inv(to_parameters)

    def check_on(self, rows: Array) -> None:
        """Refuse criteria whose values on their own runs, with these rows, are not those at the runs' information."""
        problem = (
            f"The criterion {self.criteria[0]!r} depends on more than the information matrix. It goes only with a "
            "list of candidates, and not with ranges, existing, centre_points or replicates."
        )
        rng = np.random.default_rng(0)
        for power in _TEST_POWERS:
            weights: Array = np.power(rng.exponential(size=rows.shape[1]), power)
            weights /= weights.sum()
            direct = np.array([criterion.value(weights) for criterion in self.criteria])
            try:
                by_matrix = self.values(information_matrices(rows, weights)[:, None])[:, 0]
                by_double = self.values(information_matrices(rows, 2 * weights)[:, None])[:, 0]
            except Exception as error:
                # The function has worked on real runs, so it needs something that imagined ones lack.
                raise InputError(problem) from error
            # A logarithm may be near 0, so its change with the amount of information is a yardstick too.
            scales = np.abs(direct) + np.abs(by_double - by_matrix)
            if not (np.abs(direct - by_matrix) <= _SAME_VALUE_SHARE * scales).all():
                raise InputError(problem)

    def _on_rows(self, guess: int, rows: Array) -> Criterion:
        regressors = rows @ self._to_regressors[guess]
        if regressors.shape[1] == 1:
            regressors = regressors[:, 0]
        criterion = as_criterion(self._build(LinearModel(regressors)), "The result of criterion(model)")
        return _of_size(criterion, len(rows))

    def values(self, matrices: Array) -> Array:
        values = np.empty(matrices.shape[:2])
        for guess, position in np.ndindex(values.shape):
            rows = _runs_with_information(matrices[guess, position], 1)
            count = len(rows)
            try:
                criterion = self._on_rows(guess, np.sqrt(count) * rows)
            except InputError:  # These runs do not determine what the criterion needs.
                values[guess, position] = np.inf
                continue
            values[guess, position] = criterion.value(np.full(count, 1 / count))
        return values

    def on(self, rows: Array, priors: Array) -> list[Criterion]:
        _, size, response_count, _ = rows.shape
        criteria = []
        for guess, prior in enumerate(priors):
            if not prior.any():
                criteria.append(self._on_rows(guess, rows[guess]))
                continue
            # The function might overlook a prior, so it gets further runs instead, whose weights are held at 1.
            all_rows = np.concatenate([rows[guess], _runs_with_information(prior, response_count)])
            held = np.r_[np.zeros(size), np.ones(len(prior))]
            criteria.append(self._on_rows(guess, all_rows).restricted_to(np.arange(size), held))
        return criteria


def _runs_with_information(matrix: Array, response_count: int) -> Array:
    """The (m, r, m) observations of m imagined runs, whose information adds up to an (m, m) matrix."""
    eigenvalues, axes = np.linalg.eigh(matrix)
    rows = np.zeros((len(matrix), response_count, len(matrix)))
    rows[:, 0] = np.sqrt(np.maximum(eigenvalues, 0))[:, None] * axes.T
    return rows


def _of_size(criterion: Criterion, size: int) -> Criterion:
    """The criterion, made to say how many weights it has. A `Term` need not know that."""
    if criterion.size is not None:
        return criterion
    return Term(criterion.expression, size=size)
