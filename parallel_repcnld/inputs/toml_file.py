"""Reads TOML as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.text import UNDECODED, read_text

MAX_CHARACTERS = 4 * 2**20
_USERS_NAMES = ("model", "parameters")

_STRING_OR_COMMENT = re.compile(
    r'("""(?:\\[\s\S]|[^\\])*?"{3,5}'
    r"|'''[\s\S]*?'{3,5}"
    r'|"(?:\\.|[^"\\\n])*+"'
    r"|'[^'\n]*'"
    r"|#.*)"
)
# A word that ends a value. Keys end in "=", so they never match.
_WORD = re.compile(r"(?<![^\s=,\[])[\w.+-]++(?=[ \t]*+(?:[,\]}\n]|\Z))")
_SECTION = re.compile(r"\s*\[+[^,=\n]*\]\s*")
_FLOAT = re.compile(r"([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[deDE]([+-]?\d+))?", re.ASCII)
_LOOKALIKES = str.maketrans(
    {"\xa0": " ", "\u2007": " ", "\u2009": " ", "\u202f": " ", "\u200b": "", "−": "-"}
)
_FLAT_LIST = re.compile(r"\[[\d\s,+-]*+\]")
_BACKSLASH_REMEDY = "a backslash in double quotes is an escape. Write / or use 'single quotes'."
_COMMA_REMEDY = "Write numbers as 1234.5 and lists as [1, 2, 3]."


class _Unclear(ValueError):
    """Valid TOML that probably does not say what was meant. Holds the line and the advice."""


def read_toml(path: Path) -> dict[str, Any]:
    """Plain values. Section names and their keys are lower-cased, except the user's own names."""
    text = read_text(path)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} is over the limit of 4 MB for a config file. Check the path.")
    try:
        document = tomllib.loads(_standardise(text))
    except _Unclear as error:
        raise InputError(f"{path} line {error.args[0]}: {error.args[1]}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(_explain(path, text, str(error))) from None
    sections = _lower_keys(document, path, text)
    return {
        name: _lower_keys(table, path, text)
        if isinstance(table, dict) and name not in _USERS_NAMES
        else table
        for name, table in sections.items()
    }


def parse_value(text: str) -> Any:
    """The right side of `--set section.key=value`: a TOML value, or else the text itself."""
    text = text.strip()
    if any(part.startswith("#") for part in _STRING_OR_COMMENT.findall(text)):
        return text
    try:
        document = tomllib.loads(_standardise(f"value = {text}"))
    except _Unclear:
        return text[1:-1] if text[0] == text[-1] == '"' else text
    except (ValueError, RecursionError):
        return text
    return document["value"] if len(document) == 1 else text


def _standardise(text: str) -> str:
    """Respells values for tomllib. Strings, comments and line numbers stay as they are."""
    parts = _STRING_OR_COMMENT.split(text)
    line, depth = 1, 0
    for index, part in enumerate(parts):
        if index % 2:
            _check_string(part, line)
            line += part.count("\n")
            continue
        pieces = part.translate(_LOOKALIKES).split("\n")
        for offset, piece in enumerate(pieces):
            starts_line = offset > 0 or index == 0
            if starts_line and depth == 0 and _SECTION.fullmatch(piece):
                continue
            depth += piece.count("[") - piece.count("]")
            _check_lists(piece, line + offset)
            pieces[offset] = _WORD.sub(_respell, piece)
        parts[index] = "\n".join(pieces)
        line += len(pieces) - 1
    return "".join(parts)


def _respell(match: re.Match[str]) -> str:
    word = match[0]
    if word.lower() in ("true", "false"):
        return word.lower()
    number = _FLOAT.fullmatch(word)
    if number is None or word.lstrip("+-").isdigit():
        return word
    sign, whole, fraction, exponent = number.groups()
    return f"{sign}{whole or 0}.{fraction or 0}e{exponent or 0}"


def _check_string(part: str, line: int) -> None:
    if part.startswith("#"):
        return
    if UNDECODED in part:
        raise _Unclear(line, "a string has characters that are not UTF-8. Save the file as UTF-8.")
    if part.startswith('"') and "\\" in re.sub(r'\\(?:[\\"\n]|u[0-9a-fA-F]{4})', "", part):
        raise _Unclear(line, _BACKSLASH_REMEDY)


def _check_lists(piece: str, line: int) -> None:
    for items in _FLAT_LIST.findall(piece):
        if re.search(r"\d,\d", items) and re.search(r"\d,\s+[+-]?\d", items):
            raise _Unclear(line, f"{items[:40]} may hold decimal commas. {_COMMA_REMEDY}")


def _explain(path: Path, text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    found = re.search(r"at line (\d+)", error)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    code = _STRING_OR_COMMENT.sub("", line)
    cause = error.partition(" (at ")[0]
    if UNDECODED in code:
        advice = "it has characters that are not UTF-8. Save the file as UTF-8."
    elif re.search("[“”„‘’«»]", code):
        advice = 'curly quotes are not TOML. Write straight quotes (").'
    elif "\\" in line:
        advice = _BACKSLASH_REMEDY
    elif re.search(r"=\s*[+-]?[\d.]+[,\s]+\d", code):
        advice = f"a number cannot hold a comma or a space. {_COMMA_REMEDY}"
    elif "overwrite" in cause or "twice" in cause:
        advice = "it is given twice. Remove one."
    elif "after a key" in cause or "statement" in cause:
        advice = "expected [section] or key = value. Start a title or a comment with #."
    else:
        advice = f"{cause}. Write key = value, with text in quotes and brackets closed."
    return f"{path} line {number}: cannot read {line[:60]!r}: {advice}"


def _lower_keys(table: dict[str, Any], path: Path, text: str) -> dict[str, Any]:
    spellings: dict[str, str] = {}
    for key in table:
        first = spellings.setdefault(key.lower(), key)
        if first != key:
            found = re.search(rf"(?m)^[^#\n]*?(?<!\w){re.escape(key)}[\"' \t]*[=.\]]", text)
            line = text.count("\n", 0, found.start() if found else 0) + 1
            raise InputError(
                f"{path} line {line}: {key!r} and {first!r} differ only in case. Keep one."
            )
    return {lowered: table[key] for lowered, key in spellings.items()}
