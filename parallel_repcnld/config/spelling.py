"""Help with a misspelt word."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any

MOST_LISTED = 40


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest known word, or else lists them."""
    known = list(known)
    matches = difflib.get_close_matches(word, known, n=1)
    listed = ", ".join(known[:MOST_LISTED]) + ", …" * (len(known) > MOST_LISTED)
    return f"Did you mean {matches[0]}?" if matches else f"Choose from: {listed}."


def under_known_names(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """An unknown name is put in lower case if that is known, and no other name could mean it."""
    lowered = [name.lower() for name in table if name not in known or name == name.lower()]
    return {
        (low if name not in known and low in known and lowered.count(low) == 1 else name): entry
        for name, entry in table.items()
        for low in [name.lower()]
    }
