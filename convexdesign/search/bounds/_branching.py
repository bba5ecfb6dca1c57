"""Branch and bound over a criterion's convex minorants: the order in which branches are explored, and the final bound.

Every permitted design lies in an open branch, in a branch that was closed at the cutoff, or alone in a leaf. So at any
time the least of the open branches' bounds, the cutoff and the leaves' bound is a bound on all designs.

The work goes in rounds. Each takes the most promising open branches, and explores their subtrees as independent tasks,
best bound first. The tasks of a round do not see each other's designs, so workers do not change the result.
"""

import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from ..._support.runtime import Deadline, parallel_map, progress_bar
from .._criterion import ExactCriterion
from ..rules._rule_set import RuleSet
from ._tree import ROOT_PERSISTENCE, Branch, Tree

# Bytes of open branches, beyond which the search goes depth first and so adds few.
_MOST_OPEN_BYTES = 500e6

# What a branch takes beside the entries of its arrays.
_BYTES_PER_BRANCH = 700

# A free candidate has 8 bytes in each of three arrays.
_BYTES_PER_FREE_CANDIDATE = 24

# Subtrees in a round. The number does not depend on the workers, or the result would.
_TASKS_PER_ROUND = 8

# The most nodes that a task explores, which is fixed for the same reason.
_MOST_NODES_PER_TASK = 250

# Candidates times rounds for a root bound on its own, which keeps it cheap beside a search.
_ROOT_BOUND_WORK = 6000

# The rounds that it gets however many candidates there are.
_LEAST_ROOT_ROUNDS = 6

# A smaller relative gap is rounding.
_FINEST_GAP = 1e-9

# Branches are closed within this share of the gap. Being below 1, it makes the cutoff fall whenever the value does.
_CLOSING_SHARE = 0.9


class _SubtreeReport(NamedTuple):
    """The branches that a task has left open, and what it has changed in its own copy of the tree."""

    open_branches: list[Branch]
    design: Array
    value: float
    leaf_bound: float
    out_of_time: bool


def root_bound(criterion: ExactCriterion, rules: RuleSet, design: Array, deadline: Deadline) -> float | None:
    """A bound for all permitted designs of this one's size, from the criterion's minorant if it has one."""
    if deadline.passed():
        return None
    tree = Tree.of(criterion, rules, design, lambda value: 0.0, deadline)
    root = tree.root()
    missing = len(design) - len(root.fixed)
    if not 0 < missing < root.room.sum():
        # The rules leave no choice, and so nothing to relax.
        return None

    rounds = int(np.clip(_ROOT_BOUND_WORK / len(root.free), _LEAST_ROOT_ROUNDS, ROOT_PERSISTENCE.rounds))
    bound, _ = tree.bounded(root, ROOT_PERSISTENCE._replace(rounds=rounds))
    return _if_finite(bound.value)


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

    `design` is a permitted one to improve on, and `known` is a bound that has been proved already, if any.
    """
    closing_gap = _CLOSING_SHARE * float(np.clip(gap, _FINEST_GAP, 1))
    tree = Tree.of(criterion, rules, design, lambda value: closing_gap * scale(value), deadline)
    open_branches = [tree.root()]
    nodes_per_task = 1

    with progress_bar(None, "proving", progress) as bar:
        while True:
            cutoff = tree.cutoff
            open_branches = [branch for branch in open_branches if branch.bound < cutoff]
            open_bounds = [branch.bound for branch in open_branches]
            bound = min(cutoff, tree.leaf_bound, *open_bounds)
            if known is not None:
                bound = max(bound, known)
            bar.set_postfix_str(f"gap {tree.value - bound:.3g}, {len(open_branches)} open", refresh=False)
            if not open_branches or bound >= cutoff or deadline.passed():
                return tree.design, _if_finite(bound)

            task_count = min(len(open_branches), _TASKS_PER_ROUND)
            open_branches = _run_round(tree, open_branches, nodes_per_task, n_jobs)
            bar.update(task_count)
            # Tasks grow with the tree, so that small proofs share their designs early and large ones sort seldom.
            nodes_per_task = min(2 * nodes_per_task, _MOST_NODES_PER_TASK)


def _if_finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _run_round(tree: Tree, open_branches: list[Branch], nodes_per_task: int, n_jobs: int | None) -> list[Branch]:
    """Explore the most promising branches, note their results in the tree, and return the branches that are open."""
    open_bytes = sum(_BYTES_PER_BRANCH + _BYTES_PER_FREE_CANDIDATE * len(branch.free) for branch in open_branches)
    depth_first = open_bytes > _MOST_OPEN_BYTES
    if depth_first:
        ranked = sorted(open_branches, key=lambda branch: (-len(branch.fixed), len(branch.free)))
    else:
        ranked = sorted(open_branches, key=lambda branch: branch.bound)
    tasks = ranked[:_TASKS_PER_ROUND]
    still_open = ranked[_TASKS_PER_ROUND:]

    # Small tasks are not worth sending to workers.
    if nodes_per_task < _MOST_NODES_PER_TASK:
        n_jobs = 1
    # The tasks get a snapshot, since the loop below changes the tree while later ones are still to run.
    explore = partial(_explore_subtree, replace(tree), depth_first, nodes_per_task)
    for report in parallel_map(explore, tasks, n_jobs):
        still_open += report.open_branches
        tree.leaf_bound = min(tree.leaf_bound, report.leaf_bound)
        if report.value < tree.value:
            tree.design = report.design
            tree.value = report.value
        if report.out_of_time:
            tree.deadline.hit = True
    return still_open


def _explore_subtree(shared: Tree, depth_first: bool, node_count: int, top: Branch) -> _SubtreeReport:
    """Explore up to so many nodes below one branch, on a copy of the tree."""
    tree = replace(shared)
    # Entries are (priority, serial number, branch). The numbers fall, so the newest of equal priorities comes first,
    # and with equal priorities throughout the heap is a stack.
    serial_numbers = itertools.count(0, -1)
    heap = [(0.0, next(serial_numbers), top)]
    for _ in range(node_count):
        if not heap or tree.deadline.passed():
            break
        _, _, branch = heapq.heappop(heap)
        if branch.bound < tree.cutoff:
            for child in tree.children(branch):
                priority = 0.0 if depth_first else child.bound
                heapq.heappush(heap, (priority, next(serial_numbers), child))

    open_branches = [branch for _, _, branch in heap]
    return _SubtreeReport(open_branches, tree.design, tree.value, tree.leaf_bound, tree.deadline.hit)
