"""Branch and bound over a criterion's convex minorants."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count as counter
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._support.checks import Array
from ..._support.linalg import as_dense
from ..._support.runtime import Deadline, parallel_map, progress_bar
from .._criterion import ExactCriterion, value_floor, value_of
from ..rules._linear import Linear, linear_part
from ..rules._rule_set import RuleSet
from ._node import Bound, Box, tightened

MEMORY = 500e6  # Bytes of open branches, beyond which the search goes depth first and so adds few.
_NODE_BYTES = 700  # Beside its arrays.
_TASKS, _NODES = 8, 250  # Subtrees in a round, and nodes in each. They are fixed, so workers change nothing.
_ROUNDS, _ROOT_ROUNDS = 8, 30  # Of Newton's method.
_SHARE, _ROOT_SHARE = 0.3, 0.02  # As in `tightened`.
_ROOT_WORK = 6000  # Candidates times rounds at the root, which keeps it cheap beside a search.
_FINEST = 1e-9  # A smaller gap is rounding.
_WHOLE = 1e-6


class Node(NamedTuple):
    """The designs that hold the runs `fixed`, and up to `room` more at each of the `free` candidates."""

    bound: float
    fixed: Array
    free: Array
    room: Array
    start: Array


@dataclass
class _Tree:
    criterion: ExactCriterion
    rules: RuleSet
    linear: Linear
    design: Array
    value: float
    slack: Callable[[float], float]  # A branch that cannot gain more than this on a value is closed.
    deadline: Deadline
    leaf_bound: float = np.inf  # On the designs whose branches were closed by their own values, which are rounded.

    @property
    def cutoff(self) -> float:
        return self.value - self.slack(self.value)

    def root(self) -> Node:
        linear, n = self.linear, len(self.design)
        free = np.flatnonzero(linear.most > linear.fewest)
        start = np.maximum(np.bincount(self.design, minlength=len(linear.most)) - linear.fewest, 0)[free] + 0.0
        start[:: len(free) // (8 * n + 100) + 1] += n / min(len(free) + 1, 8 * n + 100) * 3
        fixed = np.repeat(np.arange(len(linear.most)), linear.fewest.astype(np.intp))
        return Node(-np.inf, fixed, free, (linear.most - linear.fewest)[free] + 0.0, start)

    def offer(self, design: Array, *, leaf: bool = False) -> None:
        if not self.rules.permits(design):
            return
        value = value_of(self.criterion, design)
        if value < self.value:
            self.design = np.sort(design)
            self.value = value
        if leaf:
            self.leaf_bound = min(self.leaf_bound, value_floor(self.criterion, design, value))

    def bounded(self, node: Node, count: int, share: float, rounds: int) -> tuple[Bound, Array] | None:
        if (function := self.criterion.minorant(node.fixed, node.free, count)) is None:
            return None
        rows, limits = self.linear.rows, self.linear.limits
        if len(limits):
            rows, limits = rows[:, node.free], limits - rows[:, node.fixed].sum(axis=1)
        box = Box(node.room, count, rows, limits, self.linear.equal)
        bound, x = tightened(function, box, node.start, self.cutoff, share, rounds, self.deadline)
        traits: Any = getattr(function, "traits", None) if bound.value == -np.inf or not len(node.fixed) else None
        if traits is not None and traits.floor is not None and traits.floor > bound.value > -np.inf:
            return Bound(traits.floor, np.zeros(len(x)), bound.cheapest), x
        if traits is not None and traits.decreasing and bound.value == -np.inf and function.value(node.room) == np.inf:
            return bound._replace(value=np.inf), x
        return bound, x

    def children(self, node: Node) -> list[Node]:
        count = len(self.design) - len(node.fixed)
        if count and self.linear.spaced and len(node.fixed):
            kept = self.rules.open_additions(node.fixed, count - 1)[node.free]
            node = Node(node.bound, node.fixed, node.free[kept], node.room[kept], node.start[kept])
        node = node._replace(room=np.minimum(node.room, count))
        if count < 0 or node.room.sum() < count:
            return []
        if node.room.sum() == count or len(node.free) == 1:
            self.offer(np.append(node.fixed, np.repeat(node.free, node.room.astype(np.intp))), leaf=True)
            return []
        root = node.bound == -np.inf and not len(node.fixed)
        found = self.bounded(node, count, *((_ROOT_SHARE, _ROOT_ROUNDS) if root else (_SHARE, _ROUNDS)))
        bound, x = found or (Bound(-np.inf, np.zeros(len(node.free)), node.start), node.start)
        if (level := max(bound.value, node.bound)) >= self.cutoff:
            return []
        if np.abs(x - (whole := np.round(x))).max() < 0.1 and whole.sum() == count:
            self.offer(np.append(node.fixed, np.repeat(node.free, whole.astype(np.intp))))
        least, most = _narrowed(bound, node.room, self.cutoff)
        x, parts = np.clip(x, least, most), []
        if not (open_ := most > least).any():
            parts.append((least, most))
        else:
            # The largest count that is not whole, or else the largest.
            shares = x - np.floor(x + _WHOLE)
            j = int(np.argmax(np.where(open_, np.where(shares > _WHOLE, 1 + shares, x / (count + 1)), -1)))
            split, up, down = np.clip(np.ceil(x[j] - _WHOLE), least[j] + 1, most[j]), least.copy(), most.copy()
            up[j], down[j] = split, split - 1
            parts += [(least, down), (up, most)]
        return [
            Node(
                level,
                np.append(node.fixed, np.repeat(node.free, low.astype(np.intp))),
                node.free[k],
                (high - low)[k],
                np.maximum(x - low, 0)[k],
            )
            for low, high in parts
            for k in [high > low]
        ]


def _narrowed(bound: Bound, room: Array, cutoff: float) -> tuple[Array, Array]:
    """The counts that could still lie below the cutoff: a run more at one candidate is a run less at another."""
    prices, cheapest, gap = bound.prices, bound.cheapest, cutoff - bound.value
    if not 0 < gap < np.inf:
        return np.zeros(len(room)), room
    rises, falls = prices - prices[cheapest > 0].max(), prices[cheapest < room].min() - prices
    least, most = (
        cheapest + sign * np.floor(gap / np.maximum(one, 1e-12 * gap)) for sign, one in ((-1, falls), (1, rises))
    )
    return np.maximum(least, 0), np.minimum(most, room)


def _explored(tree: _Tree, deep: bool, budget: int, first: Node) -> tuple[list[Node], Array, float, float, bool]:
    """The branches that are open after some nodes of one subtree, the best design by then, and the leaves' bound."""
    tree, ticks = _Tree(**vars(tree)), counter()
    heap = [(0.0, 0, first)]
    for _ in range(budget):
        if not heap or tree.deadline.passed():
            break
        if (node := heapq.heappop(heap)[2]).bound < tree.cutoff:
            for child in tree.children(node):
                heapq.heappush(heap, (0.0 if deep else child.bound, -1 - next(ticks), child))
    return [node for *_, node in heap], tree.design, tree.value, tree.leaf_bound, tree.deadline.hit


def _tree(
    criterion: ExactCriterion, rules: RuleSet, design: Array, slack: Callable[[float], float], deadline: Deadline
) -> _Tree:
    linear = linear_part(rules)
    small = linear.rows.shape[0] * linear.rows.shape[1] < 1e6
    linear = linear._replace(rows=as_dense(linear.rows) if small else sparse.csc_array(linear.rows))
    return _Tree(criterion, rules, linear, design, value_of(criterion, design), slack, deadline)


def root_bound(criterion: ExactCriterion, rules: RuleSet, design: Array, deadline: Deadline) -> float | None:
    """A bound for all permitted designs of this one's size, from the criterion's minorant if it has one."""
    if deadline.passed():
        return None
    root = (tree := _tree(criterion, rules, design, lambda _: 0.0, deadline)).root()
    if not 0 < (count := len(design) - len(root.fixed)) < root.room.sum():
        return None
    found = tree.bounded(root, count, _ROOT_SHARE, int(np.clip(_ROOT_WORK / len(root.free), 6, _ROOT_ROUNDS)))
    return None if found is None or not np.isfinite(found[0].value) else float(found[0].value)


def branch_and_bound(
    criterion: ExactCriterion,
    rules: RuleSet,
    design: Array,
    known: float | None,
    gap: float,
    scale: Callable[[float], float],
    deadline: Deadline,
    n_jobs: int | None,
    progress: bool,
) -> tuple[Array, float | None]:
    """The best design and a bound within gap * scale(value) of it, as far as time and rounding allow.

    `known` is a bound.
    """
    share = 0.9 * float(np.clip(gap, _FINEST, 1))  # The cutoff then falls with the value.
    tree = _tree(criterion, rules, design, lambda value: share * scale(value), deadline)
    nodes, floor, budget = [tree.root()], -np.inf if known is None else known, 1
    with progress_bar(None, "proving", progress) as bar:
        while True:
            nodes = [node for node in nodes if node.bound < tree.cutoff]
            bound = max(min([tree.cutoff, tree.leaf_bound, *(node.bound for node in nodes)]), floor)
            bar.set_postfix_str(f"gap {tree.value - bound:.3g}, {len(nodes)} open", refresh=False)
            if not nodes or bound >= tree.cutoff or deadline.passed():
                return tree.design, float(bound) if np.isfinite(bound) else None
            deep = sum(_NODE_BYTES + 24 * len(node.free) for node in nodes) > MEMORY
            nodes.sort(key=lambda node: (-len(node.fixed), len(node.free)) if deep else (node.bound, 0))
            # Tasks grow with the tree, so that small proofs share their designs early and large ones sort seldom.
            tasks, nodes = nodes[:_TASKS], nodes[_TASKS:]
            jobs = n_jobs if budget == _NODES else 1
            for left, found, value, leaf_bound, hit in parallel_map(
                partial(_explored, _Tree(**vars(tree)), deep, budget), tasks, jobs
            ):
                tree.leaf_bound = min(tree.leaf_bound, leaf_bound)
                nodes, deadline.hit = nodes + left, deadline.hit or hit
                tree.design, tree.value = (found, value) if value < tree.value else (tree.design, tree.value)
            bar.update(len(tasks))
            budget = min(2 * budget, _NODES)
