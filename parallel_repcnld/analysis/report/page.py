"""Writes one self-contained page on one or more runs, with its figures and fields as files."""

import base64
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from parallel_repcnld.analysis import tables
from parallel_repcnld.analysis.report import headline
from parallel_repcnld.analysis.report.crop import Crop
from parallel_repcnld.analysis.report.field import Wishes, write_for_paraview
from parallel_repcnld.analysis.report.figures import (
    chains,
    data,
    fields,
    marginals,
    priors,
    style,
    truth,
)
from parallel_repcnld.analysis.report.runs import Run, load_runs
from parallel_repcnld.analysis.report.scale import Scale
from parallel_repcnld.analysis.wording import digits_for, with_units
from parallel_repcnld.arrays import Array
from parallel_repcnld.errors import InputError
from parallel_repcnld.storage.result import Result

SECTIONS = {
    "Fields": (fields.maps,),
    "Against the truth": (truth.densities, truth.ellipses),
    "Fit to the data": (data.fits,),
    "Marginals": (priors.updates, marginals.corners),
    "Mixing": (chains.energy_autocorrelation, chains.effective_sizes, chains.traces),
    "Time": (chains.time_by_phase,),
}
MOST_PARAMETER_ROWS = 50
SCREEN_PIXELS_PER_INCH = 86


def write_report(
    paths: Sequence[Path],
    folder: Path,
    crop: Crop = None,
    *,
    above: float | None = None,
    scale: str | Callable[[Array], Array] | None = None,
) -> Path:
    """Returns the path of the page. Fields are shown in the `scale`, a function or a formula in x,
    and with the probability of exceeding `above`."""
    crop = crop if crop is None or isinstance(crop, str) else np.reshape(crop, (-1, 2))
    wishes = Wishes(crop, above, None if scale is None else Scale.of(scale))
    if not paths:
        raise InputError("A report needs a result file. Name one or more.")
    results = [Result(path) for path in paths]
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        # Fail now, not after the work of summarising.
        tempfile.TemporaryFile(dir=folder).close()
    runs = load_runs(results, wishes)
    if (scale or above is not None) and not any(run.fields for run in runs):
        raise InputError("--above and --scale are for maps, and there is no field. Leave them out.")
    sections = {}
    for title, drawers in SECTIONS.items():
        own = [run for run in runs if title != "Mixing" or run.summary.answer == "chains"]
        sections[title] = [_save(plot, folder) for draw in drawers if own for plot in draw(own)]
    page = _template().render(
        runs=[_describe(run, _save_fields(run, folder)) for run in runs],
        figures=defaultdict(list, sections),
    )
    index = folder / "index.html"
    with _writing(folder):
        index.write_text(page, encoding="utf-8", errors="replace")
    return index


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source = resources.files("parallel_repcnld.analysis.report").joinpath("page.html")
    return environment.from_string(source.read_text(encoding="utf-8"))


def _save(plot: style.Plot, folder: Path) -> dict[str, Any]:
    png, name = style.to_png(plot.figure), f"{plot.name}.png"
    with _writing(folder):
        (folder / name).write_bytes(png)
    return {
        "file": name,
        "caption": plot.caption,
        "base64": base64.b64encode(png).decode("ascii"),
        "width": round(SCREEN_PIXELS_PER_INCH * plot.figure.get_figwidth()),
    }


def _save_fields(run: Run, folder: Path) -> list[str]:
    with _writing(folder):
        return [
            each.name for each in write_for_paraview(run.fields, folder / f"field-{run.number}")
        ]


def _means_by_mode(run: Run) -> list[tables.Table]:
    visited = [index for index in range(len(run.summary.modes)) if index in run.labels]
    if len(visited) < 2:
        return []
    samples = [run.shown[run.labels == index] for index in visited]
    rows = [
        [
            with_units(column.name, column.units),
            *(digits_for(each[:, place].mean(), each[:, place].std()) for each in samples),
        ]
        for place, column in enumerate(run.columns)
    ]
    return [tables.Table(["mean in", *(f"mode {index + 1}" for index in visited)], rows)]


def _describe(run: Run, field_files: list[str]) -> dict[str, Any]:
    summary, attributes = run.summary, run.result.attributes
    return {
        "name": run.label if run.is_alone else f"{run.number}: {run.label}",
        "summary": summary,
        "overview": {
            "Problem": summary.problem,
            "Method": summary.method,
            "Status": summary.status,
            "Chains × draws": f"{summary.chains:,} × {summary.draws:,}",
            "Ranks": str(attributes.get("ranks", "-")),
            **tables.overview(summary),
        },
        "answers": headline.estimates(run),
        "evidence": headline.evidence(summary),
        "fit": headline.fit(summary),
        "tables": [*tables.answers(summary, MOST_PARAMETER_ROWS), *_means_by_mode(run)],
        "workings": tables.workings(summary),
        "field_files": field_files,
        "records": {
            name: str(attributes[name])
            for name in ("config", "layout", "versions")
            if attributes.get(name)
        },
    }


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise InputError(
            f"Cannot write the report to {folder}: {cause}. Choose another folder with --output."
        ) from None
