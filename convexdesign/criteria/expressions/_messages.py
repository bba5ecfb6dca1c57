"""Naming expressions and constraints in error messages."""

from typing import Any

import cvxpy as cp

from .._algebra import holds_criterion, operand


def brief(item: Any) -> str:
    text = " ".join(
        (repr(operand(item)) if isinstance(item, cp.Expression) and holds_criterion(item) else str(item)).split()
    )
    return text if len(text) <= 120 else f"{text[:60]} ... {text[-55:]}"


def offending_part(item: Any) -> str:
    """The smallest part of an expression or constraint that breaks CVXPY's rules of convexity."""
    for argument in item.args:
        if not argument.is_dcp():
            return offending_part(argument)
    return brief(item)
