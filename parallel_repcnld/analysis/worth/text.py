"""A ranking as text for the terminal."""

import numpy as np

from parallel_repcnld.analysis.summary_text import aligned
from parallel_repcnld.analysis.tables import Table
from parallel_repcnld.analysis.wording import number, one_line
from parallel_repcnld.analysis.worth.ranking import Ranking

MOST_ROWS = 10


def format_ranking(ranked: Ranking) -> str:
    def row(index: int, share: float, error: float, last: str) -> list[str]:
        point = () if ranked.points is None else ranked.points[index]
        place = ", ".join(f"{each:.6g}" for each in point) or "-"
        return [one_line(ranked.names[index]), place, f"{share:.3f} ± {error:.3f}", last]

    alone = [
        row(
            each,
            ranked.share[each],
            ranked.error[each],
            "yes" if ranked.beats_chance[each] else "no",
        )
        for each in np.argsort(-ranked.share, kind="stable")[:MOST_ROWS]
    ]
    together = [
        row(index, share, error, number(ranked.sd * (1 - share) ** 0.5))
        for index, share, error in zip(
            ranked.chosen, ranked.together, ranked.together_error, strict=True
        )
    ]
    rest = f"These are the best of {len(ranked.names):,}." * (len(ranked.names) > MOST_ROWS)
    blocks = [
        f"{one_line(ranked.of)} has an sd of {number(ranked.sd)}, by {ranked.draws:,} draws. "
        "A share is of its variance.",
        aligned(Table(["alone", "place", "share removed", "beats chance"], alone, rest)),
        aligned(Table(["together", "place", "share so far", "sd left"], together)),
        "\n".join(ranked.remarks),
    ]
    return "\n\n".join(filter(None, blocks))
