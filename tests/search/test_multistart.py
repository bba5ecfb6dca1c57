"""How a budget is divided among starts and stages."""

from functools import partial
from itertools import repeat

import numpy as np
import pytest

from convexdesign import exact
from convexdesign.search import Budget, Search, Stage, multistart

# Candidates 0 and 1 tie.
PRICES = np.array([1.0, 1.0, 2.0, 3.0])


@pytest.fixture
def search():
    return Search.of(lambda indices: PRICES[indices].sum(), exact.Rules(np.arange(4)), 0, None)


def start_at(index, search):
    return search.start([index])


def note_chain(chains, search, state, steps):
    chains.append((state.indices[0], steps))
    return state


def test_chains_begin_at_the_best_distinct_designs_and_share_the_steps(search):
    chains = []
    stage = Stage("noting", share=0.5, chains=4, improve=partial(note_chain, chains))
    starts = [partial(start_at, index) for index in (3, 0, 2, 1)]
    assert multistart(search, starts, Budget(80, [stage])).tolist() == [0]
    assert chains == [(0, 10), (2, 10), (3, 10), (0, 10)]


@pytest.mark.parametrize(
    ("recurrences", "stage_steps"),
    [(np.inf, 102), (5, 5)],
    ids=["unspent steps pass to the stages", "an easy problem gets what its starts took"],
)
def test_endless_starts_stop(search, recurrences, stage_steps):
    chains = []
    stage = Stage("noting", share=1, chains=1, improve=partial(note_chain, chains))
    budget = Budget(100, [stage], start_steps=20, recurrences=recurrences)
    multistart(search, [partial(start_at, 0)], budget, repeat(partial(start_at, 1)))
    assert chains == [(0, stage_steps)]
