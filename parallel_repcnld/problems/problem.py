"""A problem: how to build its models, and its prior and data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.priors import is_fixed
from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.inference.abilities import Abilities
from parallel_repcnld.inference.fields.field_map import FieldBlock
from parallel_repcnld.inference.fields.inputs import FieldInputs
from parallel_repcnld.inference.model import CheckedModel
from parallel_repcnld.inference.noise.likelihood import Likelihood, ReadingsLikelihood
from parallel_repcnld.inference.priors.fixed import Fixed
from parallel_repcnld.inference.priors.prior import Prior
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.problems.fields import PointField, point_fields
from parallel_repcnld.problems.parameters import Block, Correlations, free_entries, full_point
from parallel_repcnld.problems.parameters import make_prior as make_prior
from parallel_repcnld.problems.readings import Readings

ASSUMED_COARSE_COST = 0.2
# The report would take these to be about the whole of ξ.
CONSTANTS_OF_ALL_PARAMETERS = ("field_modes", "series_size", "ellipse_axes")


@dataclass(frozen=True)
class Problem:
    name: str
    config: Config
    factory: Callable[[Any, str], Any]  # (comm, fidelity); None for a coarse model that it lacks
    likelihood: Likelihood
    sensors: Sensors | None = None
    may_have_coarse: bool = True
    coarse_cost: float = ASSUMED_COARSE_COST
    unknowns: int | None = None
    known_constants: dict[str, Labelled] = field(default_factory=dict)
    readings: Readings | None = None  # None for synthetic data, or none
    useful_ranks: int | None = None  # in one solve; None to go by the unknowns
    saved_fields: dict[str, PointField] = field(default_factory=dict)  # of a run that resumes
    correlations: Correlations = ()

    @cached_property
    def at_points(self) -> dict[str, PointField]:
        return point_fields(self.config, self.saved_fields)

    def build(self, comm: Any, fidelity: str) -> Any:
        model = self.factory(comm, fidelity)
        if hasattr(model, "use_solver"):
            model.use_solver(self.config.solver.type, self.config.solver.options)
        return model

    def prior(self, model_size: int | None, blocks: list[Block] | None) -> Prior:
        """Of the model's parameters and the learnt noise levels."""
        return make_prior(
            self.config,
            model_size,
            blocks,
            self.likelihood.levels,
            self.at_points,
            self.correlations,
        )

    def checked(
        self, model: Any, fidelity: str, size: int, fixed: Fixed | None = None
    ) -> CheckedModel:
        has_data = isinstance(self.likelihood, ReadingsLikelihood)
        observations = len(self.likelihood.noise_sd) if has_data else None
        is_complex = self.readings is not None and self.readings.is_complex
        kept = self.readings.kept if self.readings else None
        able = Abilities.of(model)
        fields = self._field_inputs(able) if self.at_points else None
        return CheckedModel(able, fidelity, size, observations, fixed, is_complex, kept, fields)

    def _field_inputs(self, model: Abilities) -> FieldInputs:
        prior = self.prior(model.size, blocks_of(model))
        places = prior.fixed.free if prior.fixed else range(prior.model_size)
        maps = [
            (int(places[start]), self.at_points[law.name].map())
            for law, start in prior.fields
            if law.name in self.at_points
        ]
        return FieldInputs(maps, prior.fixed.size if prior.fixed else prior.model_size)

    def constants(self, model: Abilities) -> dict[str, Labelled]:
        """What the report needs besides the draws. Collective over the model's ranks."""
        found = {**model.report_constants(), **self.known_constants}
        for at_points in self.at_points.values():
            found |= at_points.constants()
        if not (self.at_points or any(map(is_fixed, self.config.parameters.entries.values()))):
            return found
        prior = self.prior(model.size, blocks_of(model))
        for each in prior.variables:  # ξ is not what the model is given, so a field has moved
            if (key := f"{each.name}__offset") in found:
                found[key] = found[key][0], np.array([each.start])
        return _with_fixed(found, prior.fixed) if prior.fixed else found

    def start_position(self, prior: Prior) -> Array:
        start = self.config.sampler.start
        if start == "auto":
            return prior.start(np.zeros(prior.size))
        values = free_entries(prior, np.array(start, float, ndmin=1))
        if isinstance(start, list) and len(values) not in (prior.model_size, prior.size):
            raise InputError(
                f"sampler.start has {len(start)} entries for {prior.model_size} parameters. "
                "Give one number, or one for each."
            )
        return prior.whiten(full_point(prior, values, "sampler.start"))


def _with_fixed(constants: dict[str, Labelled], fixed: Fixed) -> dict[str, Labelled]:
    """Adds the fixed values. A field is not drawn if it is fixed itself."""
    values, kept = fixed.by_name(), {}
    for key, (dimensions, array) in constants.items():
        if key.rpartition("__")[0] not in values and key not in CONSTANTS_OF_ALL_PARAMETERS:
            kept[key] = dimensions, array
    return kept | {
        f"fixed_{name}": ((f"fixed_{name}_dim_0",) * each.ndim, each)
        for name, each in values.items()
    }


def blocks_of(model: Any) -> list[Block] | None:
    able = Abilities.of(model)
    laws = {each[0]: each.map.law for each in able.blocks if isinstance(each, FieldBlock)}
    return [
        Block(name, int(size), kind, able.units.get(name), laws.get(name))
        for name, size, kind in able.blocks
    ] or None
