"""The scores of a coordinate exchange's moves, against the criteria of the designs that they lead to."""

import numpy as np
import pytest

from convexdesign.regression._settings import _one_response, _several_responses


@pytest.mark.parametrize(("exchange", "response_count"), [(_one_response, 1), (_several_responses, 2)])
def test_exchange_formulas_follow_from_the_exchanged_matrices(exchange, response_count, rng):
    # Two guesses, seven runs, five candidates and three parameters.
    rows = rng.normal(size=(2, 7, response_count, 3))
    candidates = rng.normal(size=(2, 5, response_count, 3))
    functions = rng.normal(size=(2, 2, 3))
    matrices = (rows.mT @ rows).sum(axis=1)
    leaving = rows[:, 0]
    exchanged = (matrices - leaving.mT @ leaving)[:, None] + candidates.mT @ candidates

    ratios, scaled_falls = exchange(np.linalg.inv(matrices), candidates, leaving, functions)
    assert ratios == pytest.approx(np.linalg.det(exchanged) / np.linalg.det(matrices)[:, None])
    covariance_falls = np.linalg.inv(matrices)[:, None] - np.linalg.inv(exchanged)
    assert scaled_falls / ratios == pytest.approx(np.einsum("gqa,gkab,gqb->gk", functions, covariance_falls, functions))
