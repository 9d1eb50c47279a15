"""Numbers in sentences."""

import math


def rounded(value: float, count: int = 3) -> str:
    """With so many significant figures, but with all of its whole part: 20,712 and never 2.07e+04."""
    if not math.isfinite(value) or value == 0 or not 1e-9 < abs(value) < 1e12:
        return f"{value + 0:.{count}g}"
    decimals = max(count - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
