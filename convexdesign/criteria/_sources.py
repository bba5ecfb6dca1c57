"""Finding criteria again inside CVXPY expressions.

A user may write `criterion.expression(w)` inside a constraint or a `Term`. The node that this returns carries a mark
that names the criterion. A solver that meets the mark can use the criterion's derivatives instead of its conic form.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, wraps
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import cvxpy as cp

from .._support.cvxpy_internals import Node, OpaqueFunction
from ._forms import suits_newton

if TYPE_CHECKING:
    from ._base import Criterion

# The attribute of a CVXPY node that holds its Source.
_MARK = "convexdesign_source"

# A conic form with more numbers than this takes longer to build than a small solve.
_CHEAP_CONIC_ENTRIES = 1e5

# A user's own function calls `criterion.expression(w)`, so this variable cannot be passed as an argument.
_DEFERRING_ON: ContextVar[cp.Variable | None] = ContextVar("deferring_on", default=None)

ExpressionMethod: TypeAlias = Callable[["Criterion", cp.Expression], cp.Expression]


class Sketch(cp.Variable):
    """Weights for looking at a problem's structure, without the cost of building large conic forms.

    On these, a criterion that Newton's method can take answers with a stand-in, an atom that has only its values.
    """


class Source(NamedTuple):
    """Says that an expression is `criterion.expression(argument)`."""

    criterion: "Criterion"
    argument: cp.Expression


def source_of(node: Node) -> Source | None:
    """The criterion that made this node, with its argument; None for a node without a mark."""
    return vars(node).get(_MARK)


def recorded(expression: ExpressionMethod) -> ExpressionMethod:
    """Wrap an `expression` method so that it marks its results, if Newton's method can take the criterion as it is."""

    @wraps(expression)
    def method(self: "Criterion", w: cp.Expression) -> cp.Expression:
        # Called through super(), it gives only a part of the subclass's criterion.
        through_super = type(self).expression is not method
        if through_super or not isinstance(w, cp.Expression) or not suits_newton(self):
            return expression(self, w)
        return marked_expression(self, w, partial(expression, self))

    return method


@contextmanager
def deferring_conic_forms(weights: cp.Variable) -> Iterator[None]:
    """Within this, a criterion of these weights answers with a stand-in if its conic form is large."""
    token = _DEFERRING_ON.set(weights)
    try:
        yield
    finally:
        _DEFERRING_ON.reset(token)


def marked_expression(
    criterion: "Criterion", w: cp.Expression, conic_form: Callable[[cp.Expression], cp.Expression]
) -> cp.Expression:
    """`conic_form(w)` with the criterion's mark, or a stand-in where that will do."""
    if _takes_stand_in(criterion, w):
        return stand_in(criterion, w)
    result = conic_form(w)
    if not _can_be_marked(result):
        return result
    # The mark goes on a new node: the result may be a user's, and CVXPY merges a sum into the next sum.
    new_node = cp.reshape(result, result.shape, order="C")
    return _marked(new_node, criterion, w)


def _takes_stand_in(criterion: "Criterion", w: cp.Expression) -> bool:
    # An argument of the wrong shape goes on to the real method, which refuses it.
    if w.ndim != 1 or criterion.size not in (None, w.size):
        return False
    if isinstance(w, Sketch):
        return True
    # A user's class may hold data of its own under the name `traits`.
    if getattr(criterion.traits, "conic_entries", 0) <= _CHEAP_CONIC_ENTRIES or not w.is_affine():
        return False
    deferring_on = _DEFERRING_ON.get()
    return any(isinstance(variable, Sketch) or variable is deferring_on for variable in w.variables())


def _can_be_marked(result: object) -> bool:
    """Whether the result of a user's method is a scalar atom that has no mark yet."""
    if not isinstance(result, cp.Expression) or not result.args:
        return False
    return result.size == 1 and source_of(result) is None


def _marked(node: cp.Expression, criterion: "Criterion", argument: cp.Expression) -> cp.Expression:
    setattr(node, _MARK, Source(criterion, argument))
    return node


def is_stand_in(node: Node) -> bool:
    """Whether a node stands for a criterion's conic form, which has not been built."""
    return isinstance(node, OpaqueFunction)


def stand_in(criterion: "Criterion", w: cp.Expression) -> cp.Expression:
    """A marked convex atom with the criterion's values and gradient."""
    # CVXPY needs the sign to see that a composition, such as a square, is convex.
    floor = criterion.traits.floor
    nonnegative = floor is not None and floor >= 0
    atom = OpaqueFunction(w, criterion.value, criterion.gradient, nonnegative, criterion.__repr__, criterion.expression)
    return _marked(atom, criterion, w)
