"""Format numbers as text, for the report, the LaTeX table, the figures and the console.

All formats share three rules. A missing value (None or NaN) is a dash. An infinite value is ∞; it
comes from a failed run, or from a ratio to a baseline of zero. A value that is only rounding error
is 0, and zero has no sign.
"""

import math
from collections.abc import Callable

import numpy as np

MISSING = "–"
ROUNDING_ERROR = 1e-9  # in kW, p.u. or as a fraction: anything smaller is shown as 0
# The smallest tracking error that is shown. It is below ROUNDING_ERROR, because a solver's true
# error can be that small.
FINEST_ERROR = 1e-12  # kW
# The smallest energy that is shown, 1 Wh. Below that, an energy may be only the solver's numerical
# errors, summed over all units and steps.
FINEST_ENERGY = 1e-3  # kWh or kvarh
FINEST_SHARE = 1e-6  # the smallest fraction of the available energy that is shown


def number(
    value: float | None, digits: int = 3, scale: float = 1.0, zero_below: float = ROUNDING_ERROR
) -> str:
    """Format `scale` × `value` to `digits` significant digits.

    An exponent is used only below 0.001 and from 10⁶ upwards.
    """
    return _apply_rules(value, scale, lambda shown: _significant(shown, digits), zero_below)


def rough(value: float | None, scale: float = 1.0) -> str:
    """Format `scale` × `value` to two significant digits.

    An exponent is used only below 10⁻⁶ and from 10⁶ upwards.
    """
    return _apply_rules(value, scale, _two_digits)


def percent(share: float | None) -> str:
    """Format a fraction as a percentage with two significant digits."""
    return _apply_rules(share, 100.0, lambda shown: f"{_two_digits(shown)}%")


def fixed(value: float | None, decimals: int, scale: float = 1.0, signed: bool = False) -> str:
    """Format `scale` × `value` with this many decimals, and with a plus sign if `signed`."""

    def write(shown: float) -> str:
        rounded = round(shown, decimals) + 0.0  # adding 0.0 turns −0.0 into 0.0
        return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}"

    return _apply_rules(value, scale, write)


def interval(low: float | None, high: float | None, digits: int = 3, scale: float = 1.0) -> str:
    """Format a confidence interval, or a dash if there were too few seeds to compute one."""
    ends = [number(end, digits, scale) for end in (low, high)]
    return MISSING if MISSING in ends else " to ".join(ends)


def _apply_rules(
    value: float | None,
    scale: float,
    write: Callable[[float], str],
    zero_below: float = ROUNDING_ERROR,
) -> str:
    """Handle missing, infinite and negligible values. Scale any other, and pass it to `write`."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return write(0.0 if abs(value) < zero_below else scale * value + 0.0)


def _significant(value: float, digits: int) -> str:
    """Format with `digits` significant digits.

    Below 0.001 and from 10⁶ upwards, use two digits and an exponent.
    """
    if value and not 1e-3 <= abs(value) < 1e6:
        return f"{value:.1e}"
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:,.{digits}g}"


def _two_digits(value: float) -> str:
    """Format with two significant digits, and without an exponent from 10⁻⁶ to 1,000."""
    if not 1e-6 <= abs(value) < 1e3:
        return _significant(value, 2)
    return np.format_float_positional(value, 2, fractional=False, trim="-")
