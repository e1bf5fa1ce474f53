"""Help with a misspelt word."""

import difflib
from collections.abc import Iterable


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known word, or else lists them all."""
    known = list(known)
    matches = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {matches[0]}?" if matches else f"Choose from: {', '.join(known)}."
