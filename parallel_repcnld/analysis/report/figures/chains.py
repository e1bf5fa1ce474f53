"""Figures of how well and how fast the chains mix."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from parallel_repcnld.analysis.report.figures import style
from parallel_repcnld.analysis.report.figures.style import Plot
from parallel_repcnld.analysis.report.runs import Run
from parallel_repcnld.analysis.statistics import columns, draws
from parallel_repcnld.analysis.statistics.autocorrelation import autocorrelation, integrated_time
from parallel_repcnld.analysis.verdict.thresholds import ENOUGH_ESS
from parallel_repcnld.storage import schema

TRACED_PARAMETERS = 4
TRACED_CHAINS = 4
TRACED_DRAWS = 1500
MOST_BARS = 100
MOST_NAMED_BARS = 12
MOST_TIMED_LEVELS = 8


def traces(runs: Sequence[Run]) -> Iterator[Plot]:
    for run in (run for run in runs if run.result.draws > 1):
        result = run.result
        window = draws.thinning(result, TRACED_DRAWS * result.chains)
        steps = run.summary.thin * (1 + np.arange(window.start, window.stop, window.step))
        traced = columns.foremost(result, TRACED_PARAMETERS)
        names = [style.column_name(each, is_narrow=True) for each in traced]
        series = dict(zip(names, draws.each_column(result, traced, window), strict=True))
        series["energy U"] = result.read("sample_stats/energy", draws=window)
        figure = style.new_figure(6.4, 0.8 + 1.05 * len(series))
        rows = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
        for axes, (name, values) in zip(rows, series.items(), strict=True):
            for index, chain in enumerate(values[:TRACED_CHAINS]):
                colour = style.colour(index)
                axes.plot(steps, chain, color=colour, linewidth=0.5, alpha=0.8)
            style.tidy(axes).set_ylabel(name)
            axes.margins(x=0)
        rows[0].set_title(style.run_name(run), fontsize=11)
        rows[-1].set_xlabel("step after warm-up")
        figure.align_ylabels()
        shown = min(result.chains, TRACED_CHAINS)
        if shown > 1:
            keys = [Patch(color=style.colour(each), label=f"chain {each}") for each in range(shown)]
            style.legend_below(figure, keys, TRACED_CHAINS)
        caption = (
            f"Traces{style.of_run(run)}. A chain that mixes shows no drift and no long plateau."
        )
        yield Plot(f"traces-{run.number}", caption, figure)


def energy_autocorrelation(runs: Sequence[Run]) -> Iterator[Plot]:
    figure, (axes,) = style.panels(1, 6.4)
    lines: list[Artist] = []
    for run in runs:
        correlations = autocorrelation(run.result.read("sample_stats/energy"))
        if len(correlations) < 4:
            continue
        last = min(len(correlations) // 2, max(20, 10 * integrated_time(correlations)))
        lags = np.unique(np.geomspace(1, last, 200).astype(int))
        lines += axes.plot(
            run.summary.thin * lags,
            correlations[lags],
            color=style.run_colour(run),
            linestyle=style.DASHES[(run.number - 1) % len(style.DASHES)],
            label=style.run_name(run),
        )
    if lines:
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set(xscale="log", xlabel="lag (steps)", ylabel="autocorrelation of the energy U")
        axes.set_ylim(top=1.02)
        if len(runs) > 1:
            style.legend_below(figure, lines, 2)
        caption = "Autocorrelation of the energy. The sooner it reaches zero, the better."
        yield Plot("energy-autocorrelation", caption, figure)


def effective_sizes(runs: Sequence[Run]) -> Iterator[Plot]:
    sizes = [(run, np.array([each.ess_bulk for each in run.summary.parameters])) for run in runs]
    sizes = [(run, values) for run, values in sizes if np.isfinite(values).any()]
    if not sizes:
        return
    figure, (axes,) = style.panels(1, 6.4)
    width, longest = 0.8 / len(sizes), max(len(values) for _, values in sizes)
    keys: list[Artist] = []
    for index, (run, values) in enumerate(sizes):
        places, colour = np.arange(len(values)), style.run_colour(run)
        if longest * len(sizes) <= MOST_BARS:
            axes.bar(places - 0.4 + (index + 0.5) * width, values, width, color=colour)
        else:
            axes.plot(places, values, ".", color=colour, markersize=4)
        keys += [] if run.is_alone else [Patch(color=colour, label=style.run_name(run))]
    needed = f"needed: {ENOUGH_ESS} or more"
    keys.append(axes.axhline(ENOUGH_ESS, color="black", linestyle="--", lw=1, label=needed))
    lowest = min(ENOUGH_ESS, *(np.nanmin(values) for _, values in sizes))
    axes.set(yscale="log", xlabel="parameter", ylabel="bulk effective sample size")
    highest = max(ENOUGH_ESS, *(np.nanmax(values) for _, values in sizes))
    axes.set_ylim(10 ** np.floor(np.log10(lowest / 2)), 2 * highest)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    names = [[each.name for each in run.summary.parameters] for run, _ in sizes]
    is_named = all(
        run.result.contents.named and each == names[0]
        for (run, _), each in zip(sizes, names, strict=True)
    )
    if is_named and longest <= MOST_NAMED_BARS:
        axes.set_xticks(
            range(longest), [style.text(each, 20) for each in names[0]], rotation=30, ha="right"
        )
    elif any(run.result.contents.is_thinned for run, _ in sizes):
        axes.set_xlabel("parameter, counted among those kept at every draw")
    style.legend_below(figure, keys, 2)
    yield Plot("ess", "Effective sample size of each parameter, over all chains.", figure)


def time_by_phase(runs: Sequence[Run]) -> Iterator[Plot]:
    bars = [
        (
            f"{style.run_name(run)}\nτ = {level.temperature:.3g}, {level.fidelity}".lstrip(),
            level.seconds,
        )
        for run in runs
        for level in run.summary.levels[:MOST_TIMED_LEVELS]
        if sum(level.seconds.values()) > 0
    ]
    if not bars:
        return
    figure, (axes,) = style.panels(1, 6.4, 1.0 + 0.42 * len(bars))
    places, left = np.arange(len(bars)), np.zeros(len(bars))
    keys = []
    for index, phase in enumerate(schema.PHASES):
        seconds = np.array([each[phase] for _, each in bars])
        axes.barh(places, seconds, left=left, color=style.colour(index))
        keys.append(Patch(color=style.colour(index), label=phase))
        left += seconds
    axes.set_yticks(places, [name for name, _ in bars], fontsize=8)
    axes.set(xlabel="seconds", xlim=(0, 1.03 * left.max()), ylim=(len(bars) - 0.4, -0.6))
    style.legend_below(figure, keys)
    caption = f"Time by phase at the coldest {MOST_TIMED_LEVELS} temperatures, warm-up included."
    if all(run.result.levels <= MOST_TIMED_LEVELS for run in runs):
        caption = "Time by phase at each temperature, warm-up included."
    yield Plot("time", caption, figure)
