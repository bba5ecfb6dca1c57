"""Naming expressions and constraints in error messages."""

import cvxpy as cp

from ..._support.cvxpy_internals import Node
from .._operands import holds_criterion, operand

# CVXPY prints every entry of a constant, so a text that is longer than a line is cut.
_LONGEST_TEXT = 120

# With the dots between them, a start and an end of these lengths fill that line.
_KEPT_START = 60
_KEPT_END = 55


def brief(item: object) -> str:
    """A description of an item that fits on one line."""
    if isinstance(item, cp.Expression) and holds_criterion(item):
        text = repr(operand(item))
    else:
        text = str(item)
    line = " ".join(text.split())
    if len(line) <= _LONGEST_TEXT:
        return line
    return f"{line[:_KEPT_START]} ... {line[-_KEPT_END:]}"


def offending_part(item: Node) -> str:
    """The smallest part of an expression or constraint that breaks CVXPY's rules of convexity."""
    for argument in item.args:
        if not argument.is_dcp():
            return offending_part(argument)
    return brief(item)
