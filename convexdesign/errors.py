"""The exceptions and the warning that convexdesign raises."""

__all__ = ["DesignError", "DesignWarning", "InfeasibleError", "InputError", "SolverError"]


class DesignError(Exception):
    """Base of every refusal. The message names the cause and a remedy.

    >>> issubclass(cd.InputError, cd.DesignError), issubclass(cd.SolverError, cd.DesignError)
    (True, True)
    """


class InputError(DesignError, ValueError):
    """An argument or a file breaks a rule.

    >>> cd.grid(0)
    Traceback (most recent call last):
    convexdesign.errors.InputError: n is 0; it must be a whole number, 1 or more.
    """


class InfeasibleError(InputError):
    """No weights, or no design, were found that meet the constraints.

    >>> cd.herd(None, [0.0, 1.0], 3)
    Traceback (most recent call last):
    convexdesign.errors.InfeasibleError: n is 3, but there are only 2 distinct unused candidates. Lower n, or ...
    """


class SolverError(DesignError):
    """A solver cannot take the problem, or failed on it.

    >>> cd.DesignProblem(cd.DOptimality(np.eye(2))).solve("gradient")
    Traceback (most recent call last):
    convexdesign.errors.SolverError: Solver 'gradient' needs a quadratic criterion, signed weights and no ...
    """


class DesignWarning(UserWarning):
    """A result was returned, but needs a second look.

    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=cd.DesignWarning):
    ...     cd.fredholm_fit(np.eye(3), [1, 2, 3], strength="discrepancy", noise=100)
    Traceback (most recent call last):
    convexdesign.errors.DesignWarning: strength='discrepancy' finds no inner choice between 0.0001 and 1, ...
    """
