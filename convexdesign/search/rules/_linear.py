"""What is linear in a set of rules, for bounds. Leaving a rule out only weakens those."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

from ..._support.checks import Array
from ..._support.overrides import overrides
from ..runs._runs import Counts
from ._rule_set import NOTHING, RuleSet
from ._rules import Rules

_MOST_ENTRIES = 200_000  # Of the rows that keep sites apart.
_ROUNDING = 1e-9  # Limits are this much wider than they are, as the rules themselves allow for rounding.


class Linear(NamedTuple):
    """Counts from `fewest` to `most`, with `rows` @ counts <= `limits` or `equal` to them. Rows are of order 1.

    With `spaced`, the rules' `open_additions` may close further candidates beside a part of a design.
    """

    fewest: Array
    most: Array
    rows: Any
    limits: Array
    equal: Array
    spaced: bool


def linear_part(rules: RuleSet) -> Linear:
    if isinstance(rules, Counts):
        kept = np.arange(len(rules.limits) - len(rules.equalities))
        rows, limits, equal = rules.rows[kept], rules.limits[kept], np.isin(kept, rules.equalities)
        return _scaled(rules.fewest, rules.most, rows, limits, equal, False)
    most = 1.0 * rules.open_additions(NOTHING)
    rows, limits = [sparse.csr_array((0, rules.size))], [np.zeros(0)]
    if isinstance(rules, Rules) and not overrides(type(rules), Rules, "permits"):
        if rules._cost is not None:
            most *= rules._cost <= rules._budget
            rows, limits = [sparse.csr_array(rules._cost * most[None])], [np.array([rules._budget])]
        if rules._spacing:
            groups = _conflicting(rules._places, np.flatnonzero(most), rules._spacing)
            rows, limits = [*rows, groups], [*limits, np.ones(groups.shape[0])]
    every = np.concatenate(limits)
    return _scaled(0 * most, most, sparse.vstack(rows, format="csr"), every, np.zeros(len(every), bool), True)


def _scaled(fewest: Array, most: Array, rows: Any, limits: Array, equal: Array, spaced: bool) -> Linear:
    sizes = np.maximum(abs(rows).max(axis=1).toarray().ravel(), 1e-300) if len(limits) else limits
    limits = (limits + _ROUNDING * np.abs(limits) * ~equal) / sizes
    return Linear(fewest, most, sparse.csr_array(rows / sizes[:, None]) if len(limits) else rows, limits, equal, spaced)


def _conflicting(places: Array, usable: Array, spacing: float) -> Any:
    """Groups with room for one site: those within half the spacing of a site, or of the middle of a close pair."""
    tree, reach = KDTree(own := places[usable]), spacing * (1 - _ROUNDING)
    near = tree.count_neighbors(tree, reach)
    pairs = (
        tree.query_pairs(reach, output_type="ndarray") if near**2 < _MOST_ENTRIES * len(own) else np.zeros((0, 2), int)
    )
    centres = np.vstack([own, own[pairs].mean(axis=1)])[:: near // (4 * _MOST_ENTRIES) + 1]
    groups = sorted({tuple(usable[sorted(one)]) for one in tree.query_ball_point(centres, reach / 2) if len(one) > 1})
    # A middle is rounded, so each group is checked.
    groups = [one for one in groups if pdist(places[list(one)]).max() < spacing]
    members, starts = [site for one in groups for site in one], np.cumsum([0, *map(len, groups)])
    return sparse.csr_array((np.ones(len(members)), np.array(members, np.intp), starts), (len(groups), len(places)))
