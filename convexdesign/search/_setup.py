"""Setting up a search for its rules: which moves it needs, and how far it can trust their tables."""

import numpy as np

from .._support.runtime import Deadline
from ._criterion import ExactCriterion
from ._pairs import Pairs, needs_pairs
from ._search import Search
from .rules._constrained import Constrained
from .rules._counts import Counts
from .rules._nonlinear import Condition
from .rules._rows import rows_of
from .rules._rule_set import RuleSet

# Moves that slow rules may refuse in one step before a descent ends.
_REFUSALS = 30

# Looking for a pair of swaps takes dozens of whole tables, so it is left out where one has more entries than this.
_MOST_ENTRIES_FOR_PAIRS = 2e6


def search_for(
    criterion: ExactCriterion,
    rules: RuleSet,
    n: int,
    rng: np.random.Generator,
    deadline: Deadline,
    *,
    pairs: bool = True,
) -> Search:
    """A search for designs of n points. Without `pairs` it makes single swaps only, whatever the rules."""
    search = Search(criterion, rules, rng, deadline)
    if isinstance(rules, Constrained):
        search.trusts_tables = False
        if any(isinstance(rule, Condition) and rule.is_slow for rule in rules.others):
            search.refusals = _REFUSALS

    if pairs and n * rules.size <= _MOST_ENTRIES_FOR_PAIRS:
        # A spacing's rows are many, and a second swap mends them no better than a perturbation does.
        rows = rows_of(rules, n).without_cliques()
        if needs_pairs(rows):
            search.wider = Pairs(Counts(rows, n))
    return search
