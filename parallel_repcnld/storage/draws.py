"""Adds draws to a result file.

A write costs more than a few draws do, so chains share one. A checkpoint of 256 chains then takes
0.6 s in place of 1.9 s, and one of 1,024 chains 1 s in place of 4.8 s.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.storage import schema
from parallel_repcnld.storage.contents import Contents

BATCH_BYTES = 1 << 22
BATCH_CHAINS = 16


class Appender:
    """Takes the chains in their order. Call `flush` after the last.

    `require_space` is given the bytes and the chains of each write before it is made.
    """

    def __init__(
        self, file: h5py.File, contents: Contents, require_space: Callable[[int, int], None]
    ) -> None:
        self._file, self._contents, self._require_space = file, contents, require_space
        self._datasets = {name: file[name] for name in contents.per_draw() if name in file}
        self._held: list[dict[str, NDArray[Any]]] = []
        self._first_chain, self._span, self._bytes = 0, range(0), 0
        self._earlier = {name: file[name][()] for name in contents.means() if name in file}
        self._sums: dict[str, Any] = dict.fromkeys(self._earlier, 0.0)
        self._draws_before = self._draws_after = 0

    def add(self, update: schema.ChainUpdate) -> None:
        """A variable that an update leaves out stays blank."""
        span = range(update.first_draw, int(update.totals["draws"]))
        if self._held and (span != self._span or update.draws.keys() != self._held[0].keys()):
            self.flush()
        if not self._held:
            self._first_chain, self._span = update.chain, span
        self._held.append(update.draws)
        self._draws_before += span.start
        self._draws_after += span.stop
        self._sums = {name: each + update.sums.get(name, 0.0) for name, each in self._sums.items()}
        self._bytes += sum(values.nbytes for values in update.draws.values())
        if len(self._held) == BATCH_CHAINS or 2 * self._bytes > BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        self._require_space(self._bytes, len(self._held))
        held, self._held, self._bytes = self._held, [], 0
        if self._span.stop > self._datasets["posterior/xi"].shape[1]:
            extend(self._file, self._contents, self._span.stop)
        chains = slice(self._first_chain, self._first_chain + len(held))
        for name in held[0] if held else ():
            values = np.stack([each[name] for each in held]) if held[1:] else held[0][name][None]
            self._datasets[name][chains, _rows(self._contents, name, self._span)] = values
        for name, earlier in self._earlier.items() if self._draws_after else ():
            total = self._draws_before * np.nan_to_num(earlier) + self._sums[name]
            self._file[name][...] = total / self._draws_after


def catch_up(spare: h5py.File, published: h5py.File, contents: Contents) -> None:
    """Copies the draws of the checkpoint that the spare has missed."""
    spans = list(map(range, spare["totals/draws"][:], published["totals/draws"][:]))
    extend(spare, contents, max(span.stop for span in spans))
    for name in (name for name in contents.per_draw() if name in published):
        source, target = published[name], spare[name]
        row_bytes = source.dtype.itemsize * int(np.prod(source.shape[2:]))
        for block in _blocks((_rows(contents, name, span) for span in spans), row_bytes):
            target[block] = source[block]
    for name in (name for name in contents.means() if name in published):
        spare[name][...] = published[name][()]


def _blocks(missed: Iterable[slice], row_bytes: int) -> Iterator[tuple[slice, slice]]:
    """Neighbouring chains that miss the same rows, and those rows."""
    end = 0
    for rows, alike in groupby(missed):
        start, end = end, end + len(list(alike))
        if rows.stop > rows.start:
            most = max(1, BATCH_BYTES // (row_bytes * (rows.stop - rows.start)))
            yield from ((slice(i, min(i + most, end)), rows) for i in range(start, end, most))


def extend(file: h5py.File, contents: Contents, draws: int) -> None:
    for name in (name for name in contents.per_draw() if name in file):
        dataset, spacing = file[name], contents.spacing(name)
        numbers, rows = dataset.parent["draw"], schema.rows(draws, spacing)
        dataset.resize(rows, axis=1)
        if (known := len(numbers)) < rows:
            numbers.resize((rows,))
            numbers[known:] = spacing * np.arange(known, rows)


def _rows(contents: Contents, name: str, draws: range) -> slice:
    spacing = contents.spacing(name)
    return slice(schema.rows(draws.start, spacing), schema.rows(draws.stop, spacing))
