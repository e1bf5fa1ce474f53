"""The ways in which a number is written, and what each says about the decimal mark."""

import re
import struct
import sys
from decimal import Context

FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: ord(" ")}

_PLAIN = re.compile(r"[+-]?(?:\d++(?:\.\d*+|,\d++)?|[.,]\d++)(?:[deDE][+-]?\d+)?", re.ASCII)
# The second branch is the Indian grouping, 12,34,567.
_GROUPED = re.compile(
    r"[+-]?(?:[1-9]\d{0,2}(?P<mark>[.,'’ ])\d{3}(?:(?P=mark)\d{3})*+|[1-9]\d?(?:,\d\d)+,\d{3})"
    r"(?:(?P<decimal>[.,])\d++)?",
    re.ASCII,
)
_ACCOUNTED = re.compile(r"\( ?([\d.,][^()]*?) ?\)|([\d.,].*)-", re.ASCII)
_OTHER_MARK = {".": ",", ",": "."}
_FOR_FLOAT = {
    mark: str.maketrans(f"dD{mark}", "ee.", f"'’ {other}") for mark, other in _OTHER_MARK.items()
}


def narrow(text: str) -> str:
    """Full-width characters as ASCII. Unicode's own NFKC would also turn 10² into 102."""
    return text if text.isascii() else text.translate(FULL_WIDTH)


def numeral(cell: str) -> str | None:
    """The number in ASCII with its sign in front, or None if the cell is not a number."""
    if _PLAIN.fullmatch(cell):
        return cell
    cell = narrow(cell)
    if negative := _ACCOUNTED.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    return cell if _PLAIN.fullmatch(cell) or _grouped(cell) else None


def decimal_marks(number: str) -> str:
    """The decimal marks under which a numeral can be read: ".", "," or both."""
    if grouped := _grouped(number):
        if grouped["decimal"]:
            return grouped["decimal"]
        return ".," if _PLAIN.fullmatch(number) else _OTHER_MARK.get(grouped["mark"] or ",", ".,")
    return "." if "." in number else "," if "," in number else ".,"


def has_thousands(number: str) -> bool:
    """Whether a numeral has a thousands separator under any reading: 1,234.5, but not 1,234."""
    return _PLAIN.fullmatch(number) is None


def to_float(number: str, decimal: str) -> float:
    text = number.translate(_FOR_FLOAT[decimal])
    value = float(text)
    return value if abs(value) > sys.float_info.min or not text.strip("+-0.") else _tiny(text)


def _tiny(text: str) -> float:
    """Built from its bits. A library compiled with -ffast-math, as Firedrake's kernels are, can
    set the processor to flush subnormal numbers to zero, and float() then does so too."""
    exact = Context(prec=1000, traps=[])
    steps = exact.multiply(exact.create_decimal(text.lstrip("+-")), 2**1074)
    bits = round(steps) | text.startswith("-") << 63
    return float(struct.unpack("d", struct.pack("Q", bits))[0])


def _grouped(number: str) -> re.Match[str] | None:
    found = _GROUPED.fullmatch(number)
    return found if found and found["decimal"] != (found["mark"] or ",") else None
