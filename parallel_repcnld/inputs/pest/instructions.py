"""Instruction files: how to find each observation in a program's output.

As in PEST++, a comma counts as a blank.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words

DUMMY = "dum"
_FORMS = {
    "advance": re.compile(r"l()(0*[1-9]\d*)"),
    "tab": re.compile(r"t()(\d+)"),
    "blank": re.compile(r"w()"),
    "free": re.compile(r"!([^!]+)!"),
    "fixed": re.compile(r"\[(.+)\](0*[1-9]\d*):(\d+)"),
    "semi-fixed": re.compile(r"\((.+)\)(0*[1-9]\d*):(\d+)"),
}
_BLANKS = " \t,"
_PAST_BLANKS = re.compile(r"[^ \t,]*[ \t,]+")
_NEXT_WORD = re.compile(r"[ \t,]*([^ \t,]+)")


class Mismatch(Exception):
    """The output is not what the instructions expect."""


class Item(NamedTuple):
    kind: str  # "marker", or one of `_FORMS`
    line: int  # of the instruction file
    text: str  # a marker's, or an observation's name
    first: int = 0  # a count of lines, or a column from 1
    last: int = 0


class Instructions:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows = _rows(path, *words.split_header(path, ("pif", "jif")))
        self.observations = [
            each
            for row in self._rows
            for each in row
            if each.kind != "marker" and each.text not in ("", DUMMY)
        ]

    def read(self, text: str, name: str) -> list[float]:
        """The observations, in their order, from the text of the output of that name."""
        output = _Output(text)
        values: list[float] = []
        for row in self._rows:
            try:
                values += output.follow(row)
            except Mismatch as error:
                where = f"line {output.line_number()} of {name}" if output.line else name
                raise Mismatch(
                    f"{self.path.name} line {output.item.line}: {error} in {where}. If the "
                    "program ran well, mend that instruction"
                ) from None
        return values


def _rows(path: Path, delimiter: str, text: str) -> list[list[Item]]:
    """The items for each line of the output."""
    rows: list[list[Item]] = []
    for number, line in enumerate(text.split("\n"), 2):
        is_continued = line.lstrip().startswith("&")
        items = list(_items(path, number, line.lstrip().removeprefix("&").split(delimiter)))
        if is_continued and rows:
            rows[-1] += items
        elif items and items[0].kind not in ("marker", "advance"):
            raise InputError(
                f"{path} line {number}: it does not say which line to read. Start it with a "
                "marker, with a line advance such as l1, or with & to continue the line before."
            )
        elif items:
            rows.append(items)
    return rows


def _items(path: Path, line: int, parts: list[str]) -> Iterator[Item]:
    if len(parts) % 2 == 0 or not all(parts[1::2]):
        raise InputError(
            f"{path} line {line}: a marker is empty or not closed. Put its text between two "
            "delimiters."
        )
    for index, part in enumerate(parts):
        if index % 2:
            yield Item("marker", line, part)
        for word in () if index % 2 else part.lower().split():
            for kind, form in _FORMS.items():
                if found := form.fullmatch(word):
                    item = Item(kind, line, found[1], *map(int, found.groups()[1:]))
                    if item.first <= item.last or "fixed" not in kind:
                        yield item
                        break
            else:
                raise InputError(
                    f"{path} line {line}: {word[:40]!r} is no instruction. Write a marker, l3, "
                    "t12, w, !name!, [name]5:14 or (name)5:14."
                )


class _Output:
    """`_column` counts the characters of `line` that the cursor has passed."""

    def __init__(self, text: str) -> None:
        self._text, self._next, self.line, self._column = text, 0, "", 0

    def line_number(self) -> int:
        return self._text.count("\n", 0, self._next - 1) + 1

    def follow(self, row: list[Item]) -> Iterator[float]:
        lead = next((n for n, each in enumerate(row) if each.kind != "marker"), len(row))
        if lead:
            self.item = row[0]
            self._seek([each.text for each in row[:lead]])
        for index, item in enumerate(row[lead:], lead + 1):
            self.item = item
            if item.kind == "advance":
                for _ in range(item.first):
                    self._take_line(self._next)
            elif item.kind == "marker":
                if not self._passes(item.text, False) and not self._passes(item.text, True):
                    raise Mismatch(f"no {item.text!r} follows column {self._column}")
            elif item.kind == "tab":
                self._column = item.first
            elif item.kind == "blank":
                self._column = self._match(_PAST_BLANKS, self._column, "no blank").end()
            else:
                is_marked = index < len(row) and row[index].kind == "marker"
                word = self._word(item, row[index].text if is_marked else "")
                if item.text != DUMMY:
                    if not math.isfinite(value := words.number(word)):
                        raise Mismatch(f"{item.text} is {word.strip()[:30]!r}, which is no number,")
                    yield value

    def _take_line(self, start: int) -> None:
        if start >= len(self._text):
            self.line = ""
            raise Mismatch("there are too few lines")
        end = self._text.find("\n", start)
        end = len(self._text) if end < 0 else end
        self.line, self._next, self._column = self._text[start:end], end + 1, 0

    def _seek(self, markers: list[str]) -> None:
        """The next line that has them all. Their case counts, unless no line would then do."""
        start = self._next
        for any_case in (False, True):
            first, self._next = _pattern(markers[0], any_case), start
            while found := first.search(self._text, self._next):
                self._take_line(self._text.rfind("\n", 0, found.start()) + 1)
                if all(self._passes(each, any_case) for each in markers):
                    return
        self.line, listed = "", " and ".join(map(repr, markers))
        raise Mismatch(f"no {'further ' * (start > 0)}line has {listed}")

    def _passes(self, marker: str, any_case: bool) -> bool:
        if found := _pattern(marker, any_case).search(self.line, self._column):
            self._column = found.end()
        return found is not None

    def _word(self, item: Item, ending: str) -> str:
        if item.kind == "fixed":
            self._column = item.last
            return self.line[item.first - 1 : item.last]
        column = self._column if item.kind == "free" else max(item.first - 1, self._column)
        start, end = self._match(_NEXT_WORD, column, f"no {item.text}").span(1)
        if item.kind == "semi-fixed":
            if start >= item.last:
                raise Mismatch(f"columns {item.first} to {item.last} are blank")
            while start > self._column and self.line[start - 1] not in _BLANKS:
                start -= 1
        elif ending and start < (cut := self.line.find(ending, start + 1)) < end:
            end = cut
        self._column = end
        return self.line[start:end]

    def _match(self, pattern: re.Pattern[str], column: int, lack: str) -> re.Match[str]:
        if found := pattern.match(self.line, column):
            return found
        raise Mismatch(f"{lack} follows column {column}")


@cache
def _pattern(marker: str, any_case: bool) -> re.Pattern[str]:
    return re.compile(re.escape(marker), re.IGNORECASE if any_case else 0)
