"""A Matérn field with one weight for each of the user's points, however those lie."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self
from weakref import WeakValueDictionary

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from parallel_repcnld.arrays import Array
from parallel_repcnld.inference.fields import ordering
from parallel_repcnld.inference.fields.cholesky import NUGGET, Form, Root, Roots, Vecchia, Whole
from parallel_repcnld.inference.fields.law import (
    LEAST_SCALE,
    LENGTHS,
    MEAN,
    SD,
    Basis,
    FieldLaw,
    stated,
)
from parallel_repcnld.inference.fields.ordering import Indices
from parallel_repcnld.inference.fields.variogram import variogram

MOST_WHOLE = {False: 1000, True: 400}  # points in a Cholesky factor, by whether a length is learnt
NEIGHBOURS = {1: 12, 2: 30, 3: 40}  # in Vecchia's approximation, by dimension
LEAST_WHOLE_STEP = 1000 * NUGGET  # of the variance
# A new point leans also on the user's points as they lie at this share of its distance from them.
COARSE_SHARE = 0.25
EARLY_POINTS = 400  # of a map's. The rest lie between those, and need fewer neighbours.
# A run's model and its recorder each have a copy of the law.
_in_use: WeakValueDictionary[tuple[str, bytes], Roots] = WeakValueDictionary()


class _Layout(NamedTuple):
    points: Array  # the distinct ones in order, less the box's corner
    nudged: Array  # those in middle lengths, without ties
    reaches: Array  # from each to those before it
    places: Indices  # of the user's points among them


@dataclass(frozen=True, kw_only=True)
class PointLaw(FieldLaw):
    """u is the field less its mean, at the distinct points from coarse to fine."""

    neighbours: int  # on which each point leans, or 0 for all those before it
    points: Array = field(repr=False, compare=False)

    @classmethod
    def of(cls, name: str, entry: Mapping[str, Any], box: Any, points: Array) -> Self:
        distinct = np.unique(points, axis=0)
        law = cls(**stated(name, entry, box), modes=len(distinct), neighbours=0, points=points)
        closest = ordering.gaps(distinct[:, law.axes] / law.likely_lengths[2]).min(keepdims=True)
        is_crowded = variogram(closest, law.smoothness)[0] < LEAST_WHOLE_STEP
        if is_crowded or law.modes > MOST_WHOLE[law.learns_length]:
            return replace(law, neighbours=NEIGHBOURS[len(law.axes)])
        return law

    def __getstate__(self) -> dict[str, Any]:
        """Another rank makes its own factors."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def description(self) -> str:
        how = f"Vecchia's approximation with {self.neighbours} neighbours"
        return f"a weight for each of {self.modes:,} points, by " + (
            how if self.neighbours else "the Cholesky factor of their covariance"
        )

    @property
    def has_root(self) -> bool:
        return self.learns_length

    def root(self, numbers: Array) -> Root:
        return self._roots.at(self.on_every_axis(numbers))

    def scales(self, numbers: Array) -> Array:
        return np.full(self.modes, max(numbers[SD], LEAST_SCALE))

    def log_scale_slopes(self, numbers: Array) -> Array:
        is_sd = self.learnt[self.scaling] == SD
        return np.outer(is_sd / numbers[SD], np.ones(self.modes))

    def basis(self, points: Array, own: Array | None) -> Basis:
        assert points is own, "elsewhere the field is no function of ξ: see `kriging`"
        return _AtPoints(self._layout.places, None if self.has_root else self.root(self.typical))

    def kriging(self, points: Array, rows: Array, seed: Any = None) -> Iterator[tuple[int, Array]]:
        """For each row of the field's ξ, in any order: its index, and a joint draw given it."""
        count, whole = self.modes, np.vstack([self._layout.points, self._from_corner(points)])
        _, firsts, twins = np.unique(whole, axis=0, return_index=True, return_inverse=True)
        new, places, roots = np.sort(firsts[firsts >= count]), np.arange(len(whole)), self._roots
        if len(new):
            scaled = ordering.without_ties(whole[np.r_[:count, new]] / self.on_every_axis())
            order = ordering.coarse_to_fine(scaled, count)[0]
            new = new[order - count]
            form = self._extension(whole[np.r_[:count, new]], scaled[np.r_[:count, order]])
            roots, places[new] = self._roots_of(form), count + np.arange(len(new))
        places = places[firsts[twins.ravel()[count:]]]
        stream, numbers = (
            np.random.default_rng(zlib.crc32(whole.tobytes()) if seed is None else seed),
            list(map(self.numbers, rows)),
        )
        lengths = np.array([roots.near(self.on_every_axis(each)) for each in numbers])
        for index in np.lexsort(lengths.T).tolist():
            values = self.root(numbers[index]).times(rows[index, len(self.learnt) :])
            if len(new):
                root = roots.at(lengths[index])
                weights = root.solve(np.append(values, np.zeros(len(new))))
                weights[count:] = stream.standard_normal(len(new))
                values = np.append(values, root.times(weights)[count:])
            yield index, numbers[index][MEAN] + numbers[index][SD] * values[places]

    def _extension(self, points: Array, scaled: Array) -> Form:
        """For the user's points and then some new ones."""
        count, each = self.modes, NEIGHBOURS[points.shape[1]]
        if not self.neighbours and len(points) <= MOST_WHOLE[self.learns_length]:
            return Whole(points, self.smoothness)
        new, before = scaled[count:], np.arange(count, len(points))
        near = ordering.nearest_among_first(scaled, new, before, each)
        # The nearest may all lie in one tight cluster, and hide another that is about as near.
        least = COARSE_SHARE * KDTree(scaled[:count]).query(new)[0]
        limits = (-self._layout.reaches).searchsorted(-least).clip(min(each, count))
        sets = np.hstack([near, ordering.nearest_among_first(scaled, new, limits, each)])
        late, kept, added = np.arange(EARLY_POINTS, len(new)), 1 + each // 2, each // 5
        sets[late, kept:] = near[late, :1]
        sets[late, kept : kept + added] = count + ordering.nearest_among_first(
            new, new[late], late, added
        )
        return Vecchia(points, self.smoothness, sets)

    @cached_property
    def _layout(self) -> _Layout:
        distinct, twins = np.unique(self.points, axis=0, return_inverse=True)
        distinct = self._from_corner(distinct)
        nudged = ordering.without_ties(distinct / self.on_every_axis())
        order, reaches = ordering.coarse_to_fine(nudged)
        return _Layout(distinct[order], nudged[order], reaches, order.argsort()[twins.ravel()])

    @cached_property
    def _roots(self) -> Roots:
        key = repr(self.record()), self.points.tobytes()
        _in_use[key] = found = _in_use.get(key) or self._roots_of(self._form())
        return found

    def _form(self) -> Form:
        points, nudged, *_ = self._layout
        if not self.neighbours:
            return Whole(points, self.smoothness)
        before = np.arange(1, self.modes)
        near = ordering.nearest_among_first(nudged, nudged[1:], before, self.neighbours)
        return Vecchia(points, self.smoothness, near)

    def _roots_of(self, form: Form) -> Roots:
        owners = np.resize(LENGTHS + np.arange(len(self.length)), len(self.box))
        return Roots(
            form, self.on_every_axis(), 1.0 * (self.learnt[self.length_entries, None] == owners)
        )

    def _from_corner(self, points: Array) -> Array:
        """Map coordinates have large offsets, which would cost the distances their digits."""
        lower, upper = np.array(self.box).T
        return np.asarray(points - np.where(abs(lower) > 2 * (upper - lower), lower, 0))


class _AtPoints:
    """Where the lengths are known, the root is fixed and so is a part of the basis."""

    def __init__(self, places: Indices, root: Root | None) -> None:
        self._places, self._root = places, root
        entries = np.ones(len(places)), (places, np.arange(len(places)))
        self._adding = scipy.sparse.csr_array(entries)

    def sum(self, weights: Array) -> Array:
        return (self._root.times(weights) if self._root else weights)[self._places]

    def transposed(self, rows: Array) -> Array:
        found: Array = (self._adding @ rows.T).T
        return self._root.times(found, is_transposed=True) if self._root else found
