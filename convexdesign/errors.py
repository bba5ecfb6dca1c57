"""The exceptions and the warning that convexdesign raises."""

__all__ = ["DesignError", "DesignWarning", "InfeasibleError", "InputError", "SolverError"]


class DesignError(Exception):
    """Base of every refusal. The message names the cause and a remedy."""


class InputError(DesignError, ValueError):
    """An argument or a file breaks a rule."""


class InfeasibleError(InputError):
    """No weights, or no design, were found that meet the constraints."""


class SolverError(DesignError):
    """A solver cannot take the problem, or failed on it."""


class DesignWarning(UserWarning):
    """A result was returned, but needs a second look."""
