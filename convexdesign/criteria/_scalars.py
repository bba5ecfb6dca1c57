"""The factors and constants of a sum of criteria. Each is a number, or holds Parameters that may change."""

from typing import TypeAlias

import cvxpy as cp

from .._support.checks import as_array
from ..errors import InputError

Scalar: TypeAlias = float | cp.Expression


def as_scalar(value: Scalar, name: str) -> Scalar:
    """A float, or a scalar expression if the value holds Parameters."""
    if not isinstance(value, cp.Expression):
        return float(as_array(value, name))
    if value.size != 1 or value.variables():
        raise InputError(f"{name} is {value}; give a number or a scalar Parameter. Variables go in a Term.")
    if value.parameters():
        return cp.sum(value)  # Its one entry may have the shape (1,) or (1, 1).
    return present_value(value)


def is_fixed_at(scalar: Scalar, number: float) -> bool:
    """Whether the scalar is this number for good, and not just by the present value of a Parameter."""
    return not isinstance(scalar, cp.Expression) and scalar == number


def present_value(scalar: Scalar) -> float:
    """The scalar at the present values of its Parameters."""
    if not isinstance(scalar, cp.Expression):
        return scalar
    for parameter in scalar.parameters():
        if parameter.value is None:
            raise InputError(f"The Parameter {parameter.name()} has no value; set it before solving.")
    return float(as_array(scalar.value, str(scalar)).item())


def scalar_text(scalar: Scalar) -> str:
    if isinstance(scalar, cp.Expression):
        return f"({scalar})"
    return f"{scalar:g}"
