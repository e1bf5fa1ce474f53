"""Every single number that a result holds at each draw, under its user's name."""

import math
from typing import NamedTuple

import numpy as np

from parallel_repcnld.inference.priors.variables import Variable
from parallel_repcnld.storage.contents import MOST_UNTHINNED_PARAMETERS, watched
from parallel_repcnld.storage.result import Result


class Column(NamedTuple):
    name: str
    units: str | None
    path: str
    place: tuple[int, ...]  # in the stored variable, after chain and draw
    entry: int | None = None  # in ξ
    variable: Variable | None = None


def parameters(result: Result) -> list[Column]:
    """The stored entries of ξ, with any learnt noise levels last."""
    contents = result.contents
    kept = contents.kept.tolist()
    found = [
        Column(f"xi[{entry}]", None, "posterior/xi", (place,), entry)
        for place, entry in enumerate(kept)
    ]
    for each in contents.named:
        places = contents.among_kept(each.start, each.size)
        found[places] = [
            Column(
                each.entry_name(entry - each.start),
                None if each.kind == "field" else each.units,
                f"posterior/{each.name}",
                () if each.is_scalar else (place,),
                entry,
                each,
            )
            for place, entry in enumerate(kept[places])
        ]
    return found


def quantities(result: Result) -> list[Column]:
    """The regions' sizes, the model's own quantities, and some values of fields at points."""
    fields = result.contents.fields
    found = [Column(name, None, f"posterior/{name}", ()) for one in fields for name in one.measures]
    for name, shape, units, labels in result.contents.quantities:
        size = math.prod(shape)
        listed = watched(size) if size > MOST_UNTHINNED_PARAMETERS else range(size)
        forecasts = (labels.index(each) for each in result.forecasts if labels and each in labels)
        for flat in sorted({*map(int, listed), *forecasts}):
            index = tuple(map(int, np.unravel_index(flat, shape)))
            label = f"{name}[{', '.join(map(str, index))}]" if index else name
            found.append(
                Column(labels[flat] if labels else label, units, f"posterior/{name}", index)
            )
    # A level-set field's value at a point may change too seldom to be judged.
    for field in (each for each in fields if not each.measures):
        units, path = field.place.law.units, f"posterior/{field.name}"
        for point, place in zip(field.spread, field.kept.searchsorted(field.spread), strict=True):
            found.append(Column(f"{field.name}[{point}]", units, path, (int(place),)))
    return found


def field_names(result: Result) -> list[str]:
    """Of the variables that hold a field's weights, or its values at points."""
    contents = result.contents
    weights = [each.name for each in contents.named if each.kind == "field"]
    return list(dict.fromkeys([*weights, *(each.name for each in contents.fields)]))


def foremost(result: Result, most: int) -> list[Column]:
    """Those to draw: every variable's first entry before any second, and weights last."""
    every = [*parameters(result), *quantities(result)]
    fields = [f"posterior/{each.name}" for each in result.contents.fields]

    def rank(place: int) -> tuple[bool, bool, tuple[int, ...]]:
        column = every[place]
        is_bare = column.path == "posterior/xi" and result.parameters > most
        is_field = column.variable is not None and column.variable.kind == "field"
        is_weight = is_bare or is_field or column.path in fields
        return column.name not in result.forecasts, is_weight, column.place

    return [every[place] for place in sorted(sorted(range(len(every)), key=rank)[:most])]
