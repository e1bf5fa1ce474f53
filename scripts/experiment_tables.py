"""The measurements of one experiment, as a Markdown table with a column for each method."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from benchmarks.scoring import RING_MEANS, RING_SDS, arviz, with_radius

from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage.result import Result

BURN_IN_SHARE = 0.1
SECTORS = 36

# A name, the true value if it is known, and the series whose mean estimates it.
Quantity = tuple[str, float | None, Callable[[Array], Array]]


def moments(
    index: int, name: str, mean: float, variance: float, of: Callable[[Array], Array]
) -> list[Quantity]:
    def squares(xi: Array) -> Array:
        values = of(xi)[..., index]
        return np.asarray((values - values.mean()) ** 2)

    return [
        (f"mean of {name}", mean, lambda xi: of(xi)[..., index]),
        (f"variance of {name}", variance, squares),
    ]


def mixture_quantities(result: Result) -> list[Quantity]:
    weights, means, covariances = (
        result.constants[f"mixture_{name}"] for name in ("weights", "means", "covariances")
    )

    def responsibility(xi: Array, component: int) -> Array:
        offsets = xi[..., None, :] - means
        logs = -0.5 * np.einsum(
            "...ki,kij,...kj->...k", offsets, np.linalg.inv(covariances), offsets
        )
        logs += np.log(weights) - 0.5 * np.linalg.slogdet(covariances)[1]
        shares = np.exp(logs - logs.max(axis=-1, keepdims=True))
        return np.asarray(shares[..., component] / shares.sum(axis=-1))

    def within(component: int, axis: int, power: int) -> Callable[[Array], Array]:
        """A series whose mean is a ratio of two means, and whose error is that ratio's."""

        def series(xi: Array) -> Array:
            share = responsibility(xi, component)
            if share.mean() < 1e-4:
                return np.full_like(share, np.nan)
            values = (
                xi[..., axis] - (power - 1) * np.average(xi[..., axis], weights=share)
            ) ** power
            ratio = np.average(values, weights=share)
            return np.asarray(ratio + share * (values - ratio) / share.mean())

        return series

    found: list[Quantity] = []
    for k, weight in enumerate(weights):
        found.append((f"weight {k + 1}", weight, lambda xi, k=k: responsibility(xi, k)))
        for i in range(means.shape[1]):
            found.append((f"mean {k + 1}, ξ{i}", means[k, i], within(k, i, 1)))
            found.append((f"variance {k + 1}, ξ{i}", covariances[k, i, i], within(k, i, 2)))
    return found


def quantities(problem: str, result: Result) -> list[Quantity]:
    if problem.startswith("mixture"):
        return mixture_quantities(result)
    if problem == "initial-center":
        rows = zip(("ξ0", "ξ1", "the radius"), RING_MEANS, RING_SDS**2, strict=True)
        return [each for i, row in enumerate(rows) for each in moments(i, *row, with_radius)]
    return [
        each for i in (0, 2, 4, 9) for each in moments(i, f"ξ{i}", np.nan, np.nan, lambda xi: xi)
    ]


def estimate(series: Array, truth: float | None) -> str:
    """Pooled over the seeds; bold where it is more than three errors from the truth."""
    if np.isnan(series).any():
        return "**never visited**"
    mean, error = series.mean(), float(arviz.mcse(series))
    decimals = int(np.clip(1 - np.floor(np.log10(error + 1e-12)), 0, 7))
    text = f"{mean:.{decimals}f} ± {error:.{decimals}f}"
    return f"**{text}**" if truth is not None and abs(mean - truth) > 3 * error else text


def sectors_visited(xi: Array) -> int:
    angles = np.arctan2((xi[:, 1] - 0.3) / 2, xi[:, 0] - 0.5)
    return int(np.count_nonzero(np.histogram(angles, SECTORS, (-np.pi, np.pi))[0]))


def column(problem: str, results: Sequence[Result]) -> dict[str, str]:
    length = min(result.draws for result in results)
    kept = slice(int(BURN_IN_SHARE * length), length)
    xi = np.concatenate([result.read("posterior/xi", draws=kept) for result in results])
    cells = {
        name: estimate(series(xi), truth) for name, truth, series in quantities(problem, results[0])
    }
    summaries = [summarize(result.path).to_dict() for result in results]

    def each_seed(values: Sequence[float | None], form: str = ".3g") -> str:
        return ", ".join("?" if value is None else format(value, form) for value in values)

    if problem == "initial-center":
        for label, part in (("all", xi), ("the last 30,000", xi[:, -30_000:])):
            cells[f"sectors of {SECTORS} in {label} draws"] = each_seed(
                list(map(sectors_visited, part))
            )
    cells["smallest bulk ESS"] = each_seed(
        [summary["min_ess_bulk"] for summary in summaries], ".0f"
    )
    cells["energy's correlation time"] = each_seed(
        [summary["energy"]["integrated_time"] for summary in summaries], ".0f"
    )
    if results[0].levels > 1:
        cells["swap rate"] = each_seed(
            [result.read("swaps/accepted").mean() for result in results], ".2f"
        )
    return cells


def measurements(problem: str, paths: Sequence[Path]) -> str:
    results = [result for result in map(Result, paths) if result.draws >= 100]
    if not results:
        return f"{problem}: too few draws to measure.\n"
    methods = list(dict.fromkeys(result.plan["method"] for result in results))
    columns = [
        column(problem, [r for r in results if r.plan["method"] == method]) for method in methods
    ]
    truths = {name: truth for name, truth, _ in quantities(problem, results[0])}
    lines = [
        f"{problem}, {results[0].draws:,} steps, {len(results) // len(methods)} seed(s)\n",
        f"| | true | {' | '.join(methods)} |",
        "| --- " * (len(methods) + 2) + "|",
    ]
    for name in dict.fromkeys(name for cells in columns for name in cells):
        truth = truths.get(name)
        shown = "" if truth is None or np.isnan(truth) else f"{truth:.4g}"
        lines.append(
            f"| {name} | {shown} | {' | '.join(cells.get(name, '') for cells in columns)} |"
        )
    return "\n".join(lines) + "\n"
