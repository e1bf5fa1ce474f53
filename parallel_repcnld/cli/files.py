"""The commands that only read and write files: config, summary, compare, report and worth."""

import argparse
import json
import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from parallel_repcnld.cli.arguments import overrides
from parallel_repcnld.cli.heartbeat import heartbeat
from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.render import render
from parallel_repcnld.errors import InputError


def config(options: argparse.Namespace) -> int:
    loaded = load_config(options.problem, overrides(options), options.paper)
    if Path(loaded.output.path).parent == Path.cwd():
        output = loaded.output.model_copy(update={"path": os.path.relpath(loaded.output.path)})
        loaded = replace(loaded, output=output)
    print(render(loaded), end="")
    return 0


def summary(options: argparse.Namespace) -> int:
    with heartbeat("summarising"):
        from parallel_repcnld.analysis.summary import summarize
        from parallel_repcnld.analysis.summary_text import format_summary

        found = summarize(options.result)
    print(json.dumps(found.to_dict(), indent=2) if options.json else format_summary(found))
    return 0


def compare(options: argparse.Namespace) -> int:
    with heartbeat("comparing"):
        from parallel_repcnld.analysis.comparison import compare_results
        from parallel_repcnld.analysis.comparison_text import format_comparison

        found = compare_results(options.results)
    print(json.dumps(found.to_dict(), indent=2) if options.json else format_comparison(found))
    return 0


def report(options: argparse.Namespace) -> int:
    paths = [Path(name) for name in options.results]
    folder = Path(options.output or paths[0].parent / f"{paths[0].stem}-report")
    crop = _crop(options.crop)
    with heartbeat("writing the report"):
        from parallel_repcnld.analysis.report import write_report

        page = write_report(paths, folder, crop, above=options.above, scale=options.scale)
    print(f"wrote {page}")
    return 0


def worth(options: argparse.Namespace) -> int:
    with heartbeat("ranking"):
        from parallel_repcnld.analysis.report.figures.style import to_png
        from parallel_repcnld.analysis.worth import ranking, text
        from parallel_repcnld.cli.picture_files import Files

        files = Files(options.files, options.later, "worth")
        given = {"groups": options.by, "among": options.among}
        with warnings.catch_warnings(action="ignore"):  # its remarks are printed
            found = ranking.worth(
                options.later, options.of, options.noise_sd, options.choose, **given
            )
        if found.points is not None:
            files.write(".png", to_png(found.plot()))
    if options.json:
        print(json.dumps(found.to_dict() | {"files": files.written}, indent=2))
    else:
        print(
            text.format_ranking(found),
            *(f"\nThe map is {each}." for each in files.written),
            sep="\n",
        )
    return 0


def _crop(words: list[str] | None) -> Any:
    import numpy as np

    if words is None or words == ["whole"]:
        return words and "whole"
    with suppress(ValueError):
        box = np.array(words, float).reshape(-1, 2)
        if np.isfinite(box).all() and (box[:, 0] < box[:, 1]).all():
            return box
    raise InputError(
        '--crop takes the lower and the upper end of each axis, as 0 70 -20 0, or "whole". '
        "Name the results before it."
    )
