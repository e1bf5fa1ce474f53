"""Text, numbers and file names as PEST's files have them, often from Fortran and from Windows."""

import codecs
import math
import os
import re
from pathlib import Path

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import read_bytes, read_text

# Fortran writes D for E, and drops the letter before an exponent of three digits.
_FORTRAN_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[dD]([-+]?\d+)|([-+]\d{3}))")
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")


def read(path: Path) -> str:
    """Bytes that are not UTF-8 are kept, so that `encoded` gives them back."""
    content = read_bytes(path)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in content[:8]:
        return read_text(path)
    return decoded(content.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a"))


def decoded(content: bytes) -> str:
    if b"\r" in content:
        content = re.sub(rb"\r*\n|\r", b"\n", content)
    return content.decode(errors="surrogateescape")


def encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def number(text: str) -> float:
    """NaN if it is none."""
    try:
        return float(text)
    except ValueError:
        found = _FORTRAN_NUMBER.fullmatch(text.strip())
        return float(f"{found[1]}e{found[2] or found[3]}") if found else math.nan


def split(line: str) -> list[str]:
    """Words, which quotes may hold together. One that starts with # begins a comment."""
    words = []
    for double, single, bare in _WORD.findall(line):
        if bare.startswith("#"):
            break
        words.append(double or single or bare)
    return words


def find(folder: Path, name: str) -> Path:
    """A name from Windows may have backslashes, and any case. It need not exist."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        if not os.path.lexists(path / part) and os.path.isdir(path):
            part = next((each for each in os.listdir(path) if each.lower() == part.lower()), part)
        path = path / part
    return path


def existing(folder: Path, name: str, what: str, place: str) -> Path:
    if not os.path.isfile(path := find(folder, name)):
        raise InputError(
            f"{place}: the {what} {name} is not in {os.path.abspath(folder)}. Put it there, or "
            "correct its name."
        )
    return path


def split_header(path: Path, kinds: tuple[str, str]) -> tuple[str, str]:
    """The delimiter that the first line gives, and the rest of the text."""
    header, _, rest = read(path).partition("\n")
    if not (found := re.fullmatch(rf"\s*(?:{'|'.join(kinds)})\s*([^\w\s])\s*", header, re.I)):
        raise InputError(
            f"{path} line 1: expected {kinds[0]} and a delimiter, as in '{kinds[0]} ~', and found "
            f"{header[:40]!r}. Mend that line, or check that this is the right file."
        )
    return found[1], rest
