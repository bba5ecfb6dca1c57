"""Recognising the conditions that are linear in the numeric factors, and reading off their coefficients."""

import ast

import numpy as np

from ..._support.checks import Array
from ._interpreter import COMPARISON_SIGNS, STRICT_MARGIN, Interpreter

# The degree that is given to whatever is not affine. Any number above 1 would do.
_NONLINEAR = 2


def linear_row(node: ast.expr, interpreter: Interpreter, sizes: Array) -> Array | None:
    """One comparison as a' x <= b or a' x == b, or None if it is not of that form.

    The row holds the d coefficients a, then the limit b, and last 1 for an equality or 0 for an inequality.
    `sizes` (d,) are the largest absolute settings of the factors.
    """
    if not isinstance(node, ast.Compare):
        return None
    comparison = type(node.ops[0])
    if comparison not in COMPARISON_SIGNS:
        return None
    left = node.left
    right = node.comparators[0]
    if _degree(left, interpreter) > 1 or _degree(right, interpreter) > 1:
        return None

    with np.errstate(all="ignore"):
        left_terms = _affine_terms(left, interpreter)
        right_terms = _affine_terms(right, interpreter)
    terms = COMPARISON_SIGNS[comparison] * (left_terms - right_terms)
    if not np.isfinite(terms).all():
        raise interpreter.refusal(node, "holds a number that is not finite. Correct it.")

    # A strict inequality becomes an ordinary one with a slightly tighter limit.
    margin = STRICT_MARGIN if comparison in (ast.Lt, ast.Gt) else 0.0
    size = np.abs(terms) @ np.r_[sizes, 1]
    limit = -terms[-1] - margin * size
    return np.r_[terms[:-1], limit, comparison is ast.Eq]


def _degree(node: ast.AST, interpreter: Interpreter) -> int:
    """0 for a constant, 1 for an affine function of numeric factors, and more for all else."""
    if isinstance(node, ast.UnaryOp):
        return _degree(node.operand, interpreter)

    if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
        left = _degree(node.left, interpreter)
        right = _degree(node.right, interpreter)
        if isinstance(node.op, ast.Mult):
            return left + right
        if isinstance(node.op, ast.Div) and right > 0:
            return _NONLINEAR
        return max(left, right)

    factor = interpreter.factor_at(node)
    if factor is not None and not factor.labels:
        return 1
    # What is left is a categorical factor, a power, a call or a number.
    if interpreter.factors_in(node):
        return _NONLINEAR
    return 0


def _affine_terms(node: ast.AST, interpreter: Interpreter) -> Array:
    """The d coefficients of an expression of degree 0 or 1, and last its constant."""
    count = len(interpreter.factors)
    unit_vectors = np.eye(count + 1)
    if _degree(node, interpreter) == 0:
        any_run = np.zeros((1, count))
        return unit_vectors[-1] * interpreter.number(node, any_run)
    if isinstance(node, ast.Name):
        return unit_vectors[interpreter.columns[node.id]]
    if isinstance(node, ast.UnaryOp):
        return interpreter.sign(node) * _affine_terms(node.operand, interpreter)

    assert isinstance(node, ast.BinOp)  # Nothing else has degree 1.
    left = _affine_terms(node.left, interpreter)
    right = _affine_terms(node.right, interpreter)
    operator = interpreter.operator(node)
    if not isinstance(node.op, ast.Mult | ast.Div):
        return operator(left, right)
    # One side of an affine product or quotient is a constant, which scales every term of the other.
    if _degree(node.left, interpreter) == 0:
        return operator(left[-1], right)
    return operator(left, right[-1])
