"""Reads a result's draws in pieces of bounded size."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from parallel_repcnld.analysis.statistics.columns import Column
from parallel_repcnld.arrays import Array
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.result import Result

BLOCK_VALUES = 4_000_000


def thinning(result: Result, most: int | None) -> slice:
    """Evenly spaced draws, no more than `most` over all chains."""
    if most is None:
        return slice(0, result.draws, 1)
    if most < result.chains:
        return slice(0, 0, 1)
    return slice(0, result.draws, stride(result, "posterior/xi", most))


def stride(result: Result, name: str, most: int) -> int:
    """The step in a variable's rows that leaves at most `most`, or else one of each chain."""
    return max(1, math.ceil(result.rows(name) / max(1, most // result.chains)))


def count(window: slice) -> int:
    return len(range(window.start, window.stop, window.step))


def each_column(result: Result, columns: Sequence[Column], window: slice) -> Iterator[Array]:
    """The (chain, draw) array of every column in turn."""
    return (values for block in in_blocks(result, columns, window) for _, values in block)


def in_blocks(
    result: Result, columns: Sequence[Column], window: slice
) -> Iterator[list[tuple[str, Array]]]:
    """The columns' names and draws.

    Neighbours are read together. Reading each alone would add 16 to 40 % to the time of estimating.
    """
    width = BLOCK_VALUES // max(1, count(window) * result.chains)
    width = min(max(width, 1), schema.entries_per_chunk(len(columns)))

    def block_of(column: Column) -> tuple[str, tuple[int, ...], list[int]]:
        return column.path, column.place[:-1], [last // width for last in column.place[-1:]]

    for (path, leading, block_number), members in groupby(columns, block_of):
        stretch = [slice(each * width, (each + 1) * width) for each in block_number]
        block = result.read(path, *leading, *stretch, draws=window)
        yield [
            (each.name, block[..., each.place[-1] % width] if each.place else block)
            for each in members
        ]


def whole_name(result: Result) -> str:
    """The variable that holds every parameter."""
    return schema.WHOLE_XI if result.contents.is_thinned else "posterior/xi"


def whole_xi(result: Result, most: int) -> tuple[Array, slice]:
    """Every parameter, as (chain, draw, parameter), at about `most` draws; and which those are."""
    name = whole_name(result)
    step = stride(result, name, most)
    window = slice(0, result.draws, step * result.contents.spacing(name))
    return result.read(name, draws=slice(None, None, step)), window


def pooled(result: Result, most: int, parameters: int | None = None) -> Array:
    """Thinned, finite draws of the leading parameters, as (draw, parameter)."""
    window = thinning(result, max(most, result.chains))
    values = result.read("posterior/xi", slice(parameters), draws=window)
    values = values.reshape(-1, values.shape[2])
    finite: Array = values[np.isfinite(values).all(axis=1)]
    return finite


def total(result: Result, name: str, most: int | None) -> list[float]:
    """The sums over all chains and draws of a variable with a value for some of the levels."""
    rows = BLOCK_VALUES // result.levels
    length = max(1, (rows if most is None else min(most, rows)) // result.chains)
    firsts = range(0, max(result.draws, 1), length)
    blocks = (result.read(name, draws=slice(first, first + length)) for first in firsts)
    return np.ravel(sum(each.sum(axis=(0, 1), dtype=np.float64) for each in blocks)).tolist()
