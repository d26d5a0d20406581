"""Numbers as they read in a sentence or on an axis."""

import math

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def figure(value: float, digits: int = 4) -> str:
    """Rounded for reading: 1,234,568 rather than 1.235e+06."""
    if 10 ** (digits - 1) <= abs(float(f"{value:.{digits}g}")) and abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def beside_one(value: float, digits: int = 4) -> str:
    """With enough digits to show which side of 1 it is on."""
    while digits < 9 and float(f"{value:.{digits}g}") == 1:
        digits += 1
    return figure(value, digits)


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_RAISED)


def rounded_text(value: float, digits: int = 5) -> str:
    """For reading, not for reuse: 12,346, 0.012346 or 1.2346×10⁻⁷."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if value and not 1e-4 <= abs(value) < 1e10:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(mantissa):.{digits}g}×{power_of_ten(int(exponent))}"
    else:
        text = f"{value:,.0f}" if abs(value) >= 10**digits - 1 else f"{value + 0.0:,.{digits}g}"
    return text.replace("-", "−")
