"""A run's fields at points, for a model that may want them at others."""

import zlib
from dataclasses import replace
from typing import Any

from parallel_repcnld.analysis.statistics.field_values import FieldDraws, sources
from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.config.priors import is_field
from parallel_repcnld.inference.fields.field_map import FieldMap, values_at
from parallel_repcnld.inference.fields.point_law import PointLaw
from parallel_repcnld.problems.fields import PointField, points_of
from parallel_repcnld.problems.problem import Problem
from parallel_repcnld.storage.result import Result


def with_run_s_fields(problem: Problem, result: Result) -> Problem:
    """The weights mean nothing in another basis, so each keeps the run's."""
    entries, saved, moved = dict(problem.config.parameters.entries), {}, {}
    for source in sources(result.constants, result.contents.fields):
        if (own := source.stored) and not own.is_on_mesh and is_field(entries.get(own.name)):
            saved[own.name] = before = PointField(own.place.law, own.points, own.volumes)
            if not before.is_at(points := points_of(own.name, entries[own.name])):
                FieldDraws(result, source).checked(points)
                entries[own.name] = entries[own.name] | {"points": own.points.tolist()}
                entries[own.name].pop("volumes", None)
                moved[own.name] = points
    parameters = type(problem.config.parameters).model_construct(None, **entries)
    config = replace(problem.config, parameters=parameters)
    problem = replace(problem, config=config, saved_fields=saved)
    for name, points in moved.items():
        problem.at_points[name] = _Moved.of(problem.at_points[name], points)
    return problem


class _Moved(PointField):
    origin: PointField

    @classmethod
    def of(cls, origin: PointField, points: Array) -> "_Moved":
        moved = cls(origin.law, points, None)
        moved.origin = origin
        return moved

    def map(self) -> Any:
        if isinstance(self.law, PointLaw):
            return _Kriged(self.law, self.points)
        return FieldMap(self.law, self.points, own=self.origin.points)

    def constants(self) -> dict[str, Labelled]:
        return self.origin.constants()


class _Kriged:
    """As a `FieldMap`. Between the run's points it draws what the prior adds to their values."""

    softenings, is_staircase, softening = (), False, 0.0

    def __init__(self, law: PointLaw, points: Array) -> None:
        self.law, self.size, self._points = law, len(points), points

    def values(self, xi: Array) -> Array:
        ((_, field),) = self.law.kriging(self._points, xi[None], zlib.crc32(xi.tobytes()))
        return values_at(self.law, field, xi)
