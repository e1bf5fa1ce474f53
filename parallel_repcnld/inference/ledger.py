"""What one replica has spent."""

from collections import defaultdict
from dataclasses import dataclass, field


@dataclass
class Ledger:
    seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    solves: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
