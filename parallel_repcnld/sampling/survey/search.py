"""The modes of one model, and whether descents from the prior are enough to find them."""

from dataclasses import dataclass, field

import numpy as np

from parallel_repcnld.sampling.copies import Copies, Family
from parallel_repcnld.sampling.modes import Mode, laplace_weights

FEWEST_DESCENTS = 24
DESCENTS_PER_MODE = 16
MOST_MODES = 64
DROPPED_BELOW = 15.0  # in log weight, under the best
NOTABLE_WEIGHT = 1e-3
SAME_ENERGY = 0.01
# It is rugged if this share of the later descents, and so many of them, end somewhere new.
RUGGED_SHARE, RUGGED_COUNT = 1 / 3, 3
KICKED = -1000  # in place of the number of the descent that found a mode


@dataclass
class Search:
    """The modes are listed heaviest first, with the descent that found each."""

    modes: list[Mode] = field(default_factory=list)
    found_at: list[int] = field(default_factory=list)
    descents: int = 0
    unfinished: int = 0
    were_new: list[bool] = field(default_factory=list)  # the finished descents' ends
    light: list[float] = field(default_factory=list)  # the energies of ends too light to list

    def add(self, mode: Mode, number: int, margin: float = DROPPED_BELOW) -> bool:
        """Tells whether it is new, however light."""
        mode = mode.among(self.modes[0].copies) if self.modes else mode
        for index, known in enumerate(self.modes):
            if is_same(known, mode):
                self.modes[index] = min(known, mode, key=lambda each: each.energy)
                return False
        ranked = sorted(zip([*self.modes, mode], [*self.found_at, number], strict=True), key=_rank)
        lightest = ranked[0][0].log_weight - margin
        kept = [each for each in ranked[:MOST_MODES] if each[0].log_weight >= lightest]
        self.modes, self.found_at = [each[0] for each in kept], [each[1] for each in kept]
        if any(each is mode for each in self.modes) or number < 0:
            return True
        is_new = all(abs(mode.energy - each) > SAME_ENERGY for each in self.light)
        self.light += [mode.energy] * is_new
        return is_new

    def fold(self, families: list[Family], margin: float) -> None:
        """Lists each mode once for all its copies, in the copy of the best."""
        if not (families and self.modes):
            return
        best, old = self.modes[0].fit, self.modes[0].copies
        if old and old.families == families and best.squared_distance(old.centre) < 1:
            return
        copies = Copies(families, best.mean)
        found = sorted(zip(self.modes, self.found_at, strict=True), key=lambda each: each[1])
        self.modes, self.found_at = [], []
        for mode, number in found:
            self.add(mode.among(copies), number, margin)

    @property
    def keeps_finding(self) -> bool:
        later = self.were_new[len(self.were_new) // 2 :]
        return sum(later) >= max(RUGGED_COUNT, RUGGED_SHARE * len(later))

    @property
    def is_full(self) -> bool:
        is_at_limit = len(self.modes) == MOST_MODES
        return is_at_limit and bool(laplace_weights(self.modes)[-1] > 0.1 * NOTABLE_WEIGHT)

    def notable(self) -> list[int]:
        """The descents that found the modes that count."""
        return np.array(self.found_at)[laplace_weights(self.modes) > NOTABLE_WEIGHT].tolist()

    def wanted(self) -> int:
        """So many descents that the second half of them found nothing that counts."""
        notable = self.notable()
        return max(
            FEWEST_DESCENTS, DESCENTS_PER_MODE * len(notable), 2 * max(notable, default=0) + 2
        )


def is_same(first: Mode, second: Mode) -> bool:
    return first.holds(second.fit.mean) and second.holds(first.fit.mean)


def _rank(entry: tuple[Mode, int]) -> tuple[float, int]:
    """Twins weigh the same, and a solver's rounding must not decide their order."""
    return -round(entry[0].log_weight, 1), entry[1]
