"""Reads what a UM-Bridge server answers, or words why it did not."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array

QUOTED_CHARACTERS = 300


def parsed(text: str) -> dict[str, Any]:
    answer = None
    with suppress(ValueError):
        try:
            answer = json.loads(text)
        except ValueError:  # the Python server writes nan and inf, which are not JSON
            answer = json.loads(re.sub(r"\bnan\b", "NaN", re.sub(r"\binf\b", "Infinity", text)))
    if not isinstance(answer, dict):
        raise ValueError(f"it answered {_quoted(text)}")
    if "error" in answer:
        error = answer["error"]
        parts = map(error.get, ("type", "message")) if isinstance(error, dict) else [error]
        raise ValueError(f"it reported the error {': '.join(map(str, parts))}")
    return answer


def joined(vectors: Any, sizes: list[int]) -> Array:
    """null, which is how the C++ server writes any number that is not finite, becomes NaN."""
    if not isinstance(vectors, list) or not all(isinstance(each, list) for each in vectors):
        raise ValueError(f"it answered {_quoted(json.dumps(vectors))} in place of vectors")
    if (found := list(map(len, vectors))) != sizes:
        raise ValueError(f"it answered with vectors of sizes {found}, having declared {sizes}")
    values = [value for vector in vectors for value in vector]
    if not set(map(type, values)) <= {float, int, type(None)}:
        raise ValueError(f"it answered {_quoted(json.dumps(vectors))} in place of numbers")
    return np.array(values, float)


def cause_of(error: BaseException) -> str:
    if isinstance(error, KeyError):
        return f"its answer has no {error}"
    while isinstance(error, OSError) and (inner := _wrapped(error)):
        error = inner
    return (
        _quoted(getattr(error, "strerror", None) or str(error) or repr(error))
        .strip('"')
        .rstrip(".")
    )


def _wrapped(error: BaseException) -> OSError | None:
    """The system's own error, which requests buries under several of its own."""
    inner = error.__context__
    while inner is not None and not isinstance(inner, OSError):
        inner = inner.__context__
    return inner


def _quoted(text: str) -> str:
    line = "".join(filter(str.isprintable, " ".join(text.split())))
    return f'"{line[:QUOTED_CHARACTERS]}{"…" * (len(line) > QUOTED_CHARACTERS)}"'
