"""Copies of expressions and constraints in which some nodes are replaced. The user's objects are left as they are."""

from collections.abc import Callable

import cvxpy as cp

from ..._support.cvxpy_internals import Node, PartialProblem, inner_problem, with_arguments, with_inner_problem
from ...errors import InputError
from .._sources import is_stand_in, source_of


def substituted(item: Node, replacement_of: Callable[[Node], Node | None]) -> Node:
    """The item with each node replaced for which `replacement_of` has an answer. What does not change is shared.

    A criterion whose argument changes gives a new expression. Otherwise its own form is not entered.
    """
    copies: dict[int, Node] = {}

    def copy_of(node: Node) -> Node:
        if id(node) not in copies:
            replacement = replacement_of(node)
            copies[id(node)] = _with_copied_children(node, copy_of) if replacement is None else replacement
        return copies[id(node)]

    return copy_of(item)


def _with_copied_children(node: Node, copy_of: Callable[[Node], Node]) -> Node:
    source = source_of(node)
    if source is not None:
        argument = copy_of(source.argument)
        return node if argument is source.argument else source.criterion.expression(argument)

    old_children = node.args
    if isinstance(node, PartialProblem):
        inner = inner_problem(node)
        old_children = [inner.objective, *inner.constraints]
    children = [copy_of(child) for child in old_children]
    if all(new is old for new, old in zip(children, old_children, strict=True)):
        return node
    if isinstance(node, PartialProblem):
        return with_inner_problem(node, children[0], children[1:])
    return with_arguments(node, children)


def with_weights(item: Node, weights: cp.Variable, argument: cp.Expression) -> Node:
    """The item with `argument` in the place of the weights. Each stand-in is asked for anew, on that argument."""

    def replacement_of(node: Node) -> Node | None:
        if node is weights:
            return argument
        source = source_of(node)
        if source is None or not is_stand_in(node):
            return None
        return source.criterion.expression(with_weights(source.argument, weights, argument))

    return substituted(item, replacement_of)


def at_present_values(item: Node) -> Node:
    """The item with a constant in the place of each Parameter."""

    def replacement_of(node: Node) -> Node | None:
        if not isinstance(node, cp.Parameter):
            return None
        if node.value is None:
            raise InputError(f"The Parameter {node.name()} has no value; set it before solving.")
        return cp.Constant(node.value)

    return substituted(item, replacement_of)
