"""Numbers as they appear in messages."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any


def rounded(bound: float, up: bool = True, digits: int = 5) -> str:
    """Format a bound with a few digits, rounded in the direction that keeps it true.

    >>> rounded(1.26821), rounded(1.26829, up=False)
    ('1.2683', '1.2682')
    """
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return f"{float(context.plus(Decimal(bound))):.{digits}g}"


def frequency(angle: float, sample_time: float | None) -> str:
    """Format a frequency that is given in radians per sample.

    >>> frequency(math.pi, 0.1), frequency(math.pi, None)
    ('5 Hz', '0.5 cycles a sample')
    """
    if sample_time:
        return f"{angle / (2 * math.pi * sample_time):.3g} Hz"
    return f"{angle / (2 * math.pi):.3g} cycles a sample"


def percentage(number: float) -> str:
    """Format a number that is already in percent.

    >>> percentage(0.456), percentage(1234.5)
    ('0.46%', '1,234%')
    """
    return f"{number:.2g}%" if number < 10 else f"{number:,.0f}%"


def counted(number: int, noun: str) -> str:
    """Format a count with its noun.

    >>> counted(1, "solve"), counted(2, "solve")
    ('1 solve', '2 solves')
    """
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def setting(value: Any) -> str:
    """Format a value of a design file: a text, a number, or nested lists of them.

    >>> setting([[1.0, 0.25], "y"])
    '[[1, 0.25], y]'
    """
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(setting, value))}]"
    return value if isinstance(value, str) else f"{value:.10g}"
