"""Numbers and users' text, as they are printed."""

import math
from typing import Any

FEWEST_DIGITS = 4
DIGITS_OF_SPREAD = 2
MOST_DIGITS = 17
DIGITS_WITHOUT_SPREAD = 12


def number(value: float, style: str = ".3g") -> str:
    if math.isnan(value):
        return "-"
    return f"{value:,.0f}" if style == ".3g" and 999.5 <= value < 1e9 else format(value, style)


def digits_for(value: float, spread: float) -> str:
    """Down to the second digit of the spread: 6204310.50 for a spread of 0.71."""
    if not (math.isfinite(value) and value and 0 < spread < math.inf):
        return number(value, f".{DIGITS_WITHOUT_SPREAD}g")
    digits = exponent(value) - exponent(spread) + DIGITS_OF_SPREAD
    if digits <= FEWEST_DIGITS:
        return format(value, f".{FEWEST_DIGITS}g")
    return format(value, f"#.{min(digits, MOST_DIGITS)}g").removesuffix(".")


def with_error(value: float, error: float) -> str:
    """For a logarithm, of which more than three decimals tell nobody anything."""
    decimals = 3 if error < 0.01 else 2 if error < 1 else 1
    return f"{value:.{decimals}f} ± {max(error, 0.001):.{decimals}f}"


def exponent(value: float) -> int:
    return math.floor(math.log10(abs(value)))


def with_units(name: str, units: str | None) -> str:
    return one_line(f"{name} ({units})" if units else name)


def first_of(names: list[str]) -> str:
    return f"{names[0]} and {len(names) - 1:,} more" if len(names) > 1 else names[0]


def one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def printable(text: str) -> str:
    """Without line breaks, or anything else that a terminal would obey."""
    return "".join(each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in text)


def strict(value: Any) -> Any:
    """For strict JSON: None stands for NaN and infinity."""
    if isinstance(value, dict):
        return {key: strict(each) for key, each in value.items()}
    if isinstance(value, list):
        return [strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
