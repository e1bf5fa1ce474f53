"""Where check, optimize and worth leave their pictures."""

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from parallel_repcnld.errors import InputError

if TYPE_CHECKING:
    from parallel_repcnld.analysis.report.figures.states import States

SUFFIXES = (".png", ".vtu", ".json")
DOTS_PER_INCH = 130


class Files:
    """STEM.png and its neighbours. Without --output, a folder that is read-only is no error."""

    def __init__(self, given: str | None, result_path: str, kind: str) -> None:
        self.written: list[str] = []
        self._has_warned = False
        stem = Path(result_path).with_name(f"{Path(result_path).stem}-{kind}")
        if given and (given.endswith("/") or os.path.isdir(given)):
            stem = Path(given, stem.name)
        elif given:
            stem = Path(given).with_suffix("") if Path(given).suffix in SUFFIXES else Path(given)
        self._stem = stem
        if given:
            try:
                stem.parent.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=stem.parent).close()
            except OSError as error:
                raise InputError(self._complaint(error)) from None

    def write(self, suffix: str, content: bytes) -> None:
        """A kill leaves the earlier file whole."""
        with self._writing():
            (spare := Path(f"{self._stem}{suffix}.part")).write_bytes(content)
            self._note(spare.replace(f"{self._stem}{suffix}"))

    def draw(self, states: "States") -> None:
        from parallel_repcnld.analysis.report.figures.states import picture
        from parallel_repcnld.analysis.report.figures.style import to_png

        self.write(".png", to_png(picture(states), DOTS_PER_INCH))

    def write_fields(self, states: "States") -> None:
        from parallel_repcnld.analysis.report.field import write_for_paraview

        names = [title.replace(" ", "_") for title in states.titles]
        named = [
            replace(each, values=dict(zip(names, each.values.values(), strict=True)))
            for each in states.fields
        ]
        with self._writing():
            self._note(*write_for_paraview(named, self._stem))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._stem.parent.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            if not self._has_warned:
                print(f"warning: {self._complaint(error)}", file=sys.stderr, flush=True)
            self._has_warned = True

    def _note(self, *paths: Path) -> None:
        self.written = list(dict.fromkeys([*self.written, *map(os.path.relpath, paths)]))

    def _complaint(self, error: OSError) -> str:
        cause = "its folder is a file" if isinstance(error, FileExistsError) else error.strerror
        return f"Cannot write {self._stem}.png: {cause}. Choose another path with --output."
