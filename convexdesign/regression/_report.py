"""What an experiment can tell about each term of its model."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array, Result

# A weaker correlation would be printed as 0.00.
_LEAST_SHOWN_CORRELATION = 0.005

# Correlations that agree to so many decimals are a tie, which the first term wins on every machine.
_TIE_DECIMALS = 9

# Beyond these noncentralities SciPy's series fail, and the power no longer changes.
_NONCENTRALITY_LIMITS = (1e-12, 1e6)


@dataclass(frozen=True, eq=False)
class Report(Result):
    """For each of the `terms`, its estimate's standard error, and the power of a two-sided test; their correlations.

    `power` is None if no run is left to estimate the noise from. Printing gives a table.
    """

    terms: tuple[str, ...]
    standard_errors: Array
    power: Array | None
    correlations: Array
    summary: str

    def __str__(self) -> str:
        width = max(len(text) for text in (*self.terms, "term"))
        lines = [self.summary, f"{'term':{width}}  std. error   power  strongest correlation"]
        for position, term in enumerate(self.terms):
            error = self.standard_errors[position]
            power = "-"
            if self.power is not None:
                power = f"{self.power[position]:.1%}"
            lines.append(f"{term:{width}}  {error:10.4g}  {power:>6}  {self._strongest_correlation(position)}")
        return "\n".join(lines)

    def _strongest_correlation(self, position: int) -> str:
        """The text that names the other term with which one is most correlated."""
        strengths = np.abs(self.correlations[position])
        strengths[position] = -1
        other = int(strengths.round(_TIE_DECIMALS).argmax())
        if strengths[other] >= _LEAST_SHOWN_CORRELATION:
            return f"{self.correlations[position, other]:+.2f} with {self.terms[other]}"
        return "none"


def z_test_power(ratios: Array, alpha: float) -> Array:
    """The power of a two-sided z test at level alpha, for these ratios of a coefficient to its standard error."""
    from scipy import stats  # Slow to import.

    critical = stats.norm.isf(alpha / 2)
    return stats.norm.sf(critical - ratios) + stats.norm.sf(critical + ratios)


def t_test_power(ratios: Array, alpha: float, freedom: int) -> Array:
    """The same for a t test with so many degrees of freedom. The square of t has a noncentral F distribution."""
    from scipy import stats  # Slow to import.

    critical = stats.f.isf(alpha, 1, freedom)
    noncentralities = np.clip(ratios**2, *_NONCENTRALITY_LIMITS)
    return stats.ncf.sf(critical, 1, freedom, noncentralities)
