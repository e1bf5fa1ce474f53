"""What one file holds beyond the fixed schema: its users' names, and how far it is thinned."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from parallel_repcnld.arrays import Labelled
from parallel_repcnld.inference.priors.variables import Variable
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.fields import StoredField

MOST_UNTHINNED_PARAMETERS = 5000
WATCHED = 64
LONG_VALUES_PER_DRAW = 1024


class Quantity(NamedTuple):
    name: str
    shape: tuple[int, ...]
    units: str | None = None
    labels: list[str] | None = None  # if each entry is a quantity in its own right


def watched(size: int) -> NDArray[np.int64]:
    """Some leading entries of a long vector, and as many spread over the rest."""
    if size <= WATCHED:
        return np.arange(size)
    spread = np.linspace(WATCHED // 2, size - 1, WATCHED // 2).astype(np.int64)
    return np.concatenate([np.arange(WATCHED // 2), spread])


@dataclass(frozen=True)
class Contents:
    """If it `is_thinned`, only `kept` entries of ξ are stored at every draw."""

    parameters: int  # the model's
    observations: int
    named: Sequence[Variable] = ()
    quantities: Sequence[Quantity] = ()
    is_thinned: bool = False
    fields: Sequence[StoredField] = ()  # those that have a law of their own
    keeps_every_draw: bool = False

    @classmethod
    def of_file(cls, file: Any) -> Self:
        listed = json.loads(file.attrs.get("variables") or "{}")
        is_thinned = schema.WHOLE_XI in file
        return cls(
            file[schema.WHOLE_XI if is_thinned else "posterior/xi"].shape[2],
            len(file.get("observed_data/values", ())),
            [Variable(**each) for each in listed.get("named", [])],
            [
                Quantity(name, tuple(shape), *rest)
                for name, shape, *rest in listed.get("quantities", [])
            ],
            is_thinned,
            [StoredField.of_file(law, start, file) for law, start in listed.get("fields", [])],
        )

    def to_json(self) -> str:
        named = [each._asdict() for each in self.named]
        fields = [(each.place.law.record(), each.place.start) for each in self.fields]
        return json.dumps({"named": named, "quantities": list(self.quantities), "fields": fields})

    @cached_property
    def kept(self) -> NDArray[np.int64]:
        """Indices in ξ: the model's parameters, and then every learnt noise level."""
        size = self.parameters + sum(each.size for each in self.named if each.kind == "noise")
        if not self.is_thinned:
            return np.arange(size)
        is_kept = np.zeros(size, bool)
        is_kept[watched(self.parameters)] = True
        for each in self.named:
            is_long = each.kind == "field" or each.size > MOST_UNTHINNED_PARAMETERS
            is_kept[each.start + (watched(each.size) if is_long else np.arange(each.size))] = True
        return np.flatnonzero(is_kept)

    @property
    def packs(self) -> list[str]:
        """Those whose entries go by their own labels, as thousands of variables would be slow."""
        parameters = [each.name for each in self.named if each.is_pack]
        return parameters + [each.name for each in self.quantities if each.labels]

    def among_kept(self, start: int, size: int) -> slice:
        """Where a stretch of ξ lies in `kept`."""
        return slice(*self.kept.searchsorted([start, start + size]).tolist())

    def by_name(self, kept: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """From rows of the `kept` entries."""
        found = {"xi": kept[:, self.among_kept(0, self.parameters)]}
        for each in self.named:
            own = kept[:, self.among_kept(each.start, each.size)]
            found[each.name] = own[:, 0] if each.is_scalar else own
        return found

    def spacing(self, name: str) -> int:
        """A variable is kept at draws 0, k, 2k, …. Only very long ones have k above 1."""
        if self.keeps_every_draw:
            return 1
        if name == schema.WHOLE_XI:
            return math.ceil(self.parameters / LONG_VALUES_PER_DRAW)
        is_long = name in schema.BY_READING and self.observations
        return math.ceil(self.observations / LONG_VALUES_PER_DRAW) if is_long else 1

    def coordinates(self, chains: int, levels: int) -> dict[str, Any]:
        found = schema.coordinates(chains, levels, self.observations)
        found["parameter"] = self.kept[self.among_kept(0, self.parameters)]
        found["entry"] = np.arange(self.parameters if self.is_thinned else 0)
        for each in self.named:
            indices = self.kept[self.among_kept(each.start, each.size)] - each.start
            found[f"{each.name}_dim_0"] = np.array(each.labels)[indices] if each.labels else indices
        for name, shape, _, labels in self.quantities:
            found |= {f"{name}_dim_{axis}": np.arange(size) for axis, size in enumerate(shape)}
            found |= {f"{name}_dim_0": np.array(labels)} if labels else {}
        for stored in self.fields:
            if len(stored.kept):
                found[f"{stored.name}_dim_0"] = stored.kept
            if stored.volumes is not None:
                found[f"{stored.name}_region"] = np.array(list(stored.place.law.regions))
                found[f"{stored.name}_cell"] = np.arange(len(stored.volumes))
        return found

    def means(self) -> dict[str, schema.Variable]:
        """What is kept only as its mean over all chains and draws."""
        return {
            each.probability_path: schema.Variable((f"{each.name}_region", f"{each.name}_cell"))
            for each in self.fields
            if each.measures
        }

    def variables(self, coordinates: Mapping[str, Any]) -> dict[str, schema.Variable]:
        return schema.variables(self.per_draw(), coordinates) | self.means()

    def per_draw(self) -> dict[str, schema.Variable]:
        own = [(each.name, int(not each.is_scalar), each.units) for each in self.named]
        own += [(name, len(shape), units) for name, shape, units, _ in self.quantities]
        own += [(each.name, 1, each.place.law.units) for each in self.fields if len(each.kept)]
        own += [(name, 0, None) for each in self.fields for name in each.measures]
        return schema.PER_DRAW | {
            f"posterior/{name}": schema.Variable(
                tuple(f"{name}_dim_{axis}" for axis in range(axes)), units=units
            )
            for name, axes, units in own
        }


@dataclass(frozen=True)
class Header:
    """What is known before the first step."""

    chains: int
    levels: int
    contents: Contents
    attributes: dict[str, str | int | float]
    observed: dict[str, Labelled] = field(default_factory=dict)
    constants: dict[str, Labelled] = field(default_factory=dict)
