"""Conditions on factors, read from text. The text is parsed and interpreted here, and never run as code."""

import ast
import re
from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from ..._support.checks import Array
from ...errors import InputError
from ._factors import Factor, symbol, with_names, with_symbols

_ROUNDING = 1e-14  # The share of its terms by which an inequality may be missed.
_EQUAL = 1e-10  # The same for an equality, whose terms may have been typed to ten digits.
_STRICT = 1e-9  # The share by which a strict inequality must hold.
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")}
_EXTREMES: dict[str, Any] = {"min": np.minimum, "max": np.maximum}
_SPELLINGS = {"^": "**", "=": "==", "&": " and ", "|": " or ", "≤": "<=", "≥": ">="}
_SIGNS = {ast.LtE: 1, ast.Lt: 1, ast.GtE: -1, ast.Gt: -1, ast.Eq: 1}


class Where:
    """Linear `rows` @ x <= `limits`, with equality where `equal`, and any other conditions."""

    def __init__(self, given: Any, factors: Sequence[Factor]) -> None:
        self.factors, self.names = factors, [factor.name for factor in factors]
        self._columns = {symbol(j): j for j in range(len(factors))}
        self._sizes = np.array([max(abs(factor.low), abs(factor.high)) for factor in factors])
        self.given = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
        self.others: list[Any] = []
        linear = []
        for one in self.given:
            if not callable(one) and not isinstance(one, str):
                raise InputError(f"where holds {one!r}; give text such as 'a + b <= 1', or a function of the points.")
            for part in [one] if callable(one) else _parts(self._parsed(one)):
                if (row := self._row(part)) is None:
                    self.others.append(part)
                else:
                    linear.append(row)
        table = np.reshape(linear, (-1, len(factors) + 2))
        self.rows, self.limits, self.equal = table[:, :-2], table[:, -2], table[:, -1] > 0
        self._room = np.where(self.equal, _EQUAL, _ROUNDING) * (np.abs(self.rows) @ self._sizes + np.abs(self.limits))

    def holds(self, points: Array) -> Array:
        excess = points @ self.rows.T - self.limits
        kept = (np.where(self.equal, np.abs(excess), excess) <= self._room).all(axis=1)
        with np.errstate(all="ignore"):
            for one in self.others:
                mask = np.asarray(one(points.copy())) if callable(one) else self._truth(one, points)
                if callable(one) and (mask.dtype != bool or mask.shape != kept.shape):
                    raise InputError("A function in where must return True or False for each row of its (k, d) array.")
                kept &= mask
        return kept

    def _parsed(self, text: str) -> ast.expr:
        plain = re.sub(
            r""""[^"]*"|'[^']*'|[<>=!]=|[\^=&|≤≥]""",
            lambda match: _SPELLINGS.get(match[0], match[0]),
            with_symbols(text, self.names),
        )
        try:
            return ast.parse(" ".join(plain.splitlines()).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"where={text!r} cannot be read. Write comparisons such as 'a + 2 * b <= 1' of {self.names}."
            ) from None

    def _refusal(self, node: ast.AST, fault: str) -> InputError:
        return InputError(f"In where, {with_names(ast.unparse(node), self.names)!r} {fault}")

    def _factor(self, node: ast.AST) -> Factor | None:
        return self.factors[self._columns[node.id]] if isinstance(node, ast.Name) and node.id in self._columns else None

    def _degree(self, node: ast.AST) -> float:
        """0 for a constant, 1 for an affine function of numeric factors, and more for all else."""
        if isinstance(node, ast.UnaryOp):
            return self._degree(node.operand)
        if isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Pow):
            left, right = self._degree(node.left), self._degree(node.right)
            return {ast.Mult: left + right, ast.Div: left + 2 * right}.get(type(node.op), max(left, right))
        if (factor := self._factor(node)) is not None:
            return 2 if factor.labels else 1
        return 2 * any(map(self._factor, ast.walk(node)))

    def _row(self, node: Any) -> Array | None:
        if not isinstance(node, ast.Compare) or (kind := type(node.ops[0])) not in _SIGNS:
            return None
        if max(self._degree(node.left), self._degree(node.comparators[0])) > 1:
            return None
        row = _SIGNS[kind] * (self._affine(node.left) - self._affine(node.comparators[0]))
        if not np.isfinite(row).all():
            raise self._refusal(node, "holds a number that is not finite. Correct it.")
        margin = _STRICT * (np.abs(row) @ np.r_[self._sizes, 1]) * (kind in (ast.Lt, ast.Gt))
        return np.r_[row[:-1], -row[-1] - margin, kind is ast.Eq]

    def _affine(self, node: Any) -> Array:
        """The coefficients, and last the constant."""
        unit = np.eye(len(self.factors) + 1)
        with np.errstate(all="ignore"):
            if not self._degree(node):
                return unit[-1] * self._number(node, unit[:1, :-1])
            if isinstance(node, ast.Name):
                return unit[self._columns[node.id]]
            if isinstance(node, ast.UnaryOp):
                return self._sign(node) * self._affine(node.operand)
            left, right = self._affine(node.left), self._affine(node.right)
            if isinstance(node.op, ast.Mult | ast.Div):
                left, right = (left, right[-1]) if self._degree(node.left) else (left[-1], right)
            return self._operator(node)(left, right)

    def _sign(self, node: ast.UnaryOp) -> int:
        if not isinstance(node.op, ast.USub | ast.UAdd):
            raise self._refusal(node, "is not a number.")
        return -1 if isinstance(node.op, ast.USub) else 1

    def _operator(self, node: ast.BinOp) -> Any:
        if type(node.op) not in _OPERATORS:
            raise self._refusal(node, "is not arithmetic; use + - * / and **.")
        return _OPERATORS[type(node.op)]

    def _number(self, node: ast.AST, points: Array) -> Any:
        match node:
            case ast.Constant(value=int(value) | float(value)):
                return np.float64(str(+value))
            case ast.Name(id=name) if name in self._columns and not self.factors[self._columns[name]].labels:
                return points[:, self._columns[name]]
            case ast.Name(id=name) if name in self._columns:
                raise self._refusal(node, "is categorical; compare it with a level by == or !=.")
            case ast.Name():
                raise self._refusal(node, f"is no factor; the factors are {self.names}.")
            case ast.UnaryOp():
                return self._sign(node) * self._number(node.operand, points)
            case ast.BinOp():
                return self._operator(node)(self._number(node.left, points), self._number(node.right, points))
            case ast.Call(func=ast.Name(id=name), args=[one], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self._number(one, points))
            case ast.Call(func=ast.Name(id=name), args=[_, *_] as some, keywords=[]) if name in _EXTREMES:
                return reduce(_EXTREMES[name], (self._number(one, points) for one in some))
        raise self._refusal(node, f"is not allowed; use numbers, factors, arithmetic and {[*_FUNCTIONS, *_EXTREMES]}.")

    def _truth(self, node: ast.AST, points: Array) -> Any:
        match node:
            case ast.BoolOp():
                join = np.logical_and if isinstance(node.op, ast.And) else np.logical_or
                return reduce(join, (self._truth(one, points) for one in node.values))
            case ast.UnaryOp(op=ast.Not()):
                return np.logical_not(self._truth(node.operand, points))
            case ast.Compare(ops=[_, _, *_]):
                return reduce(np.logical_and, (self._truth(one, points) for one in _parts(node)))
            case ast.Compare(ops=[ast.In() | ast.NotIn() as kind], comparators=[ast.List(some) | ast.Tuple(some)]):
                among = reduce(np.logical_or, (self._same(node.left, one, points) for one in some), np.False_)
                return among == isinstance(kind, ast.In)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq() as kind]):
                return self._same(node.left, node.comparators[0], points) == isinstance(kind, ast.Eq)
            case ast.Compare(ops=[kind]) if type(kind) in _SIGNS:
                left, right = self._number(node.left, points), self._number(node.comparators[0], points)
                share = -_STRICT if isinstance(kind, ast.Lt | ast.Gt) else _ROUNDING
                excess = _SIGNS[type(kind)] * (left - right) - share * np.nan_to_num(abs(left) + abs(right))
                return excess < 0 if share < 0 else excess <= 0
        raise self._refusal(node, "is not a comparison, such as 'a + b <= 1'.")

    def _same(self, left: ast.expr, right: ast.expr, points: Array) -> Any:
        for one, other in ((left, right), (right, left)):
            if (factor := self._factor(one)) is not None and factor.labels:
                label = other.value if isinstance(other, ast.Constant) else with_names(ast.unparse(other), self.names)
                return points[:, self.factors.index(factor)] == factor.position(label)
        if any(one and one.levels is None for side in (left, right) for one in map(self._factor, ast.walk(side))):
            raise self._refusal(
                ast.Compare(left, [ast.Eq()], [right]),
                "compares a range for equality, which works only if it is linear and not under 'or' or 'not'. "
                "Give the factor levels, or use inequalities.",
            )
        first, second = self._number(left, points), self._number(right, points)
        return abs(first - second) <= _EQUAL * (abs(first) + abs(second))


def _parts(node: ast.expr) -> Iterator[ast.expr]:
    """The conditions that must all hold."""
    if isinstance(node, ast.Tuple) or (isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And)):
        for one in node.elts if isinstance(node, ast.Tuple) else node.values:
            yield from _parts(one)
    elif isinstance(node, ast.Compare):
        for kind, (left, right) in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
            yield ast.Compare(left, [kind], [right])
    else:
        yield node
