"""What `predict` returns: an xarray Dataset, whose attribute `summary` is JSON."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from parallel_repcnld.afterwards.reweighting import compare
from parallel_repcnld.afterwards.scenario import POTENTIAL, PREDICTION, places_of
from parallel_repcnld.afterwards.solving import Solving
from parallel_repcnld.afterwards.stored_draws import StoredDraws
from parallel_repcnld.analysis.statistics.predictions import described, each_entry
from parallel_repcnld.analysis.wording import strict
from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.abilities import Abilities
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.storage.predictions import PRIOR
from parallel_repcnld.storage.result import EnsembleResult

MOST_DESCRIBED = 5000  # entries of the predictions, and again of the quantities
MOST_COPIED = 200  # of the run's parameters


class Answer(NamedTuple):
    """The rows of `solving` are the stored draws, and then any of the prior."""

    stored: StoredDraws
    xi: Array  # as the run had them
    stated: Problem
    model: Abilities
    solving: Solving
    question: str

    def dataset(self) -> Any:
        import xarray

        count, solving, result = len(self.xi), self.solving, self.stored.result
        variables: dict[str, Any] = {}
        for name, values in solving.values.items():
            inner = [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)]
            inner = ["reading"] if name == PREDICTION else inner
            units = {"units": str(unit)} if (unit := self.model.units.get(name)) else {}
            for prefix, rows in ("", values[:count]), (PRIOR, values[count:]):
                if len(rows):
                    variables[prefix + name] = (f"{prefix}draw", *inner), rows, units
        coordinates = {
            "draw": np.arange(count),
            "run_chain": ("draw", self.stored.chains),
            "run_draw": ("draw", self.stored.numbers),
            **{f"{name}_dim_0": np.array(labels) for name, labels in self._packs().items()},
            **{name: each for name, each in self._parameters().items() if name not in variables},
            **self._about_readings(),
        }
        is_finished = bool(solving.is_done.all())
        attributes = {
            "run": str(result.path.absolute()),
            "answer": "ensemble" if isinstance(result, EnsembleResult) else "chains",
            "status": "finished" if is_finished else "stopped",
            "failed": (failures := solving.all_failures()).total(),
            "failure_reasons": json.dumps(dict(failures.most_common())),
            "packs": json.dumps(list(self._packs())),
            "variables": json.dumps(list(solving.values)),
            "question": self.question,
            "done": np.packbits(solving.is_done).tobytes().hex(),
        }
        return xarray.Dataset(variables, coordinates, attributes)

    def summary(self, later: Any) -> str:
        count, packs, result = len(self.xi), self._packs(), self.stored.result
        own = {name: each[:count] for name, each in self.solving.values.items()}
        prior = {name: each[count:] for name, each in self.solving.values.items()}
        found = {
            **{key: later.attrs[key] for key in ("run", "answer", "status", "failed")},
            "run_status": result.status,
            "draws": count,
            "prior_draws": len(self.solving.is_done) - count,
            "failure_reasons": json.loads(later.attrs["failure_reasons"]),
            "forecasts": list(self.model.program.forecasts),
            **_described(own, packs, ""),
            **_described(prior if len(self.solving.is_done) > count else {}, packs, PRIOR),
            "same_readings": None,
        }
        if self.solving.is_done.all() and (same := self._on_run_s_readings(own)):
            found["same_readings"] = compare(self.stored, self.xi, same, packs)
        return json.dumps(strict(found))

    def _packs(self) -> dict[str, list[str]]:
        return {k: v for k, v in self.model.program.packs.items() if k in self.solving.values}

    def _parameters(self) -> dict[str, Any]:
        """So that `worth` may be asked about one."""
        result = self.stored.result
        found: dict[str, Any] = {}
        for each in result.contents.named:
            if each.kind != "field" and each.size <= MOST_COPIED:
                own = self.xi[:, each.start : each.start + each.size]
                if each.is_scalar or each.is_pack:
                    names = map(each.entry_name, range(each.size))
                    found |= {
                        e: ("draw", v) for e, v in zip(names, own.T, strict=True) if "/" not in e
                    }
                else:
                    found[each.name] = ("draw", f"{each.name}_dim_0"), own
        whole = {"xi": (("draw", "parameter"), self.xi[:, : result.parameters])}
        found = dict(list(found.items())[:MOST_COPIED])
        return found | whole if result.parameters <= MOST_COPIED else found

    def _places(self) -> Sensors | None:
        return places_of(self.stated, self.model, self.solving.values[PREDICTION].shape[1])

    def _about_readings(self) -> dict[str, Any]:
        if PREDICTION not in self.solving.values:
            return {}
        count, readings = self.solving.values[PREDICTION].shape[1], self.stated.readings
        found: dict[str, Any] = {}
        if places := self._places():
            found |= dict(zip("xyz", places.points.T, strict=False))
            found |= {"time": places.times} if places.times is not None else {}
        if readings and len(readings.values) == count and places is self.stated.sensors:
            found |= {"name": readings.columns["name"]} if "name" in readings.columns else {}
            found |= {"group": readings.groups} if len(set(readings.groups)) > 1 else {}
        if (sd := self._noise_sd()) is not None:
            is_own = self._on_run_s_readings(self.solving.values) and len(sd) == count
            found["noise_sd"] = sd if is_own else np.full(count, np.median(sd))
        named = {f"reading_{name}": ("reading", each) for name, each in found.items()}
        return {"reading": np.arange(count), **named}

    def _noise_sd(self) -> Array | None:
        """The run's, with learnt levels at their posterior medians."""
        observed, levels = self.stored.result.observed, self.xi[:, self.stored.result.parameters :]
        if "noise_level" not in observed:
            return observed.get("noise_sd")
        index = observed["noise_level"]
        return np.asarray(observed["noise_factor"] * np.append(np.median(levels, axis=0), 1)[index])

    def _on_run_s_readings(self, values: Mapping[str, Array]) -> dict[str, Array] | None:
        """None unless it predicts as many, at the same places and times as far as is known."""
        result, readings = self.stored.result, self.stated.readings
        if not result.observations or PREDICTION not in values:
            return dict(values) if POTENTIAL in values and not result.observations else None
        predictions, places = values[PREDICTION], self._places()
        if readings and result.observations < predictions.shape[1] == len(readings.kept):
            predictions, places = predictions[:, readings.kept], None
        if predictions.shape[1] != result.observations:
            return None
        for key in ("points", "times") if places else ():
            old, new = result.observed.get(key), getattr(places, key)
            if old is None or new is None or not np.size(new):
                continue
            if old.shape != new.shape or not np.allclose(old, new, rtol=1e-9, atol=0):
                return None
        return {**values, PREDICTION: predictions}


def _described(values: Mapping[str, Array], packs: Any, prefix: str) -> dict[str, Any]:
    found = {}
    for kind, is_reading in ("quantities", False), ("readings", True):
        own = {name: each for name, each in values.items() if (name == PREDICTION) == is_reading}
        entries = zip(range(MOST_DESCRIBED), each_entry(own, packs), strict=False)
        found[prefix + kind] = [described(*each) for _, each in entries]
    return found
