"""A Firedrake script with its own solvers as a model, differentiated by `firedrake.adjoint`."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyadjoint
import scipy.sparse
from firedrake import Cofunction, ConvergenceError, Function, FunctionSpace, assemble, interpolate
from firedrake.mesh import VertexOnlyMeshTopology
from firedrake.petsc import PETSc
from numpy.typing import ArrayLike

from parallel_repcnld.arrays import Array, Labelled
from parallel_repcnld.errors import InputError, SolveError
from parallel_repcnld.inference.sensors import Sensors
from parallel_repcnld.pde.assembly import vectors
from parallel_repcnld.pde.assembly.unknown_set import Gradient, UnknownSet
from parallel_repcnld.pde.readings.point_values import Points

SOLVES_BETWEEN_CLEANUPS = 20  # PETSc frees parallel objects only when all ranks ask together
MOST_MATRICES = 1000


class _Read(NamedTuple):
    """Some readings, and the value on the tape that they are linear in."""

    values: Array
    variable: Any
    seed: Callable[[Array], Any]  # from their weights, the derivative in that value


class ScriptModel:
    """`script()` solves with each unknown's `.function`, and yields or returns what is read.

    That is any sequence of: a number from `assemble`; a Function, which is read at the `sensors`;
    a Function on a VertexOnlyMesh; a pair of a Function and its own points; or a dict of these,
    which become quantities. The script is run and taped anew for each solve, so it may branch.
    """

    def __init__(
        self, script: Callable[[], Any], unknown: Any, sensors: Sensors | ArrayLike | None = None
    ) -> None:
        import firedrake.adjoint  # noqa: F401  (which teaches the tape its types, and is slow)

        self._script, self._unknowns = script, (unknowns := UnknownSet(unknown))
        self._comm = unknowns.functions[0].comm
        self._matrices: dict[Any, Any] = {}
        self._solved_at: bytes | None = None
        self._solves = 0
        self.size, self.blocks, self.units = unknowns.size, unknowns.blocks, unknowns.units()
        self.unknowns: int = unknowns.functions[0].function_space().dim()
        self.description = unknowns.description()
        self.reading_places = (
            sensors if sensors is None or isinstance(sensors, Sensors) else Sensors(sensors)
        )

    def predict(self, xi: Array) -> Array:
        self._solved_at, self._solves = None, self._solves + 1
        if self._solves % SOLVES_BETWEEN_CLEANUPS == 0:
            PETSc.garbage_cleanup(self._comm)
        self._reads: list[_Read] = []
        self._named: dict[str, Array] = {}
        with pyadjoint.stop_annotating():
            self._unknowns.assign(xi := np.asarray(xi, float))
        self._controls = [each.create_block_variable() for each in self._unknowns.functions]
        with _taping() as self._tape:
            for each in _items(self._script()):
                if isinstance(each, Mapping):
                    self._named |= {name: self._value(one) for name, one in each.items()}
                else:
                    self._reads.append(self._read(each))
            # A last value is not saved, and the adjoint solvers write over their Functions.
            for block in self._tape.get_blocks():
                for output in block.get_outputs():
                    output.save_output(overwrite=False)
        if not self._reads:
            raise InputError("The script gave no reading. Have it yield or return what is read.")
        self._solved_at = xi.tobytes()
        return np.concatenate([each.values for each in self._reads])

    def pullback(self, xi: Array, weights: Array) -> Array:
        self._solve_at(xi)
        self._tape.reset_variables()
        for each in (*self._controls, *(read.variable for read in self._reads)):
            each.adj_value = None
        ends = np.cumsum([len(each.values) for each in self._reads])
        gradient = Gradient(self._unknowns)
        with pyadjoint.stop_annotating(), _as_solve_errors():
            for read, own in zip(self._reads, np.split(weights, ends[:-1]), strict=True):
                read.variable.add_adj_output(read.seed(own))
            with self._tape.marked_control_dependents(list(map(_Control, self._controls))):
                self._tape.evaluate_adj(markings=True)
            for number, control in enumerate(self._controls):
                if control.adj_value is None:
                    raise InputError(
                        f"By the tape, no reading depends on unknown {number + 1}. Use its "
                        ".function in the script's forms, and never its .dat or a copy made before."
                    )
                gradient.add(number, vectors.read(control.adj_value))
            return vectors.summed(self._comm, gradient.total())

    def quantities(self, xi: Array) -> dict[str, Array]:
        self._solve_at(xi)
        return {name: e.reshape(()) if len(e) == 1 else e for name, e in self._named.items()}

    @pyadjoint.no_annotations
    def report_constants(self) -> dict[str, Labelled]:
        return self._unknowns.report_constants()

    def _solve_at(self, xi: Array) -> None:
        if np.asarray(xi, float).tobytes() != self._solved_at:
            self.predict(xi)

    def _value(self, item: Any) -> Array:
        return (
            np.array(item, ndmin=1)
            if isinstance(item, Real | np.ndarray)
            else self._read(item).values
        )

    def _read(self, item: Any) -> _Read:
        if isinstance(item, pyadjoint.AdjFloat):
            return _Read(np.array([float(item)]), item.block_variable, lambda own: float(own[0]))
        function, sensors = item if _is_pair(item) else (item, self.reading_places)
        if not isinstance(function, Function):
            kind = "a plain number" if isinstance(item, Real) else f"a {type(item).__name__}"
            raise InputError(
                f"The script gave {kind}, which the tape cannot differentiate. Give a Function, "
                "or what assemble() returns, with no float(), .at() or .dat."
            )
        space = function.function_space()
        with pyadjoint.stop_annotating():
            matrix = self._matrix(function, sensors)
        values = vectors.summed(self._comm, matrix @ vectors.read(function))
        return _Read(values, function.block_variable, partial(_cofunction, space, matrix))

    def _matrix(self, function: Any, sensors: Any) -> Any:
        """From this rank's values to its share of the readings."""
        mesh = function.function_space().mesh()
        is_cloud = isinstance(mesh.topology, VertexOnlyMeshTopology)
        if sensors is None and not is_cloud:
            raise InputError(
                "The script gave a Function, and nothing says where it is read. Give ScriptModel "
                "the sensors, or yield (function, points)."
            )
        sensors = sensors if is_cloud or isinstance(sensors, Sensors) else Sensors(sensors)
        key = mesh, function.ufl_element(), b"" if is_cloud else sensors.points.tobytes()
        if key not in self._matrices:
            # A script that makes a new mesh in each solve would otherwise keep them all.
            self._matrices = dict(list(self._matrices.items())[-MOST_MATRICES:])
            self._matrices[key] = _of_cloud(function) if is_cloud else _at(function, sensors)
        return self._matrices[key]


class _Control(NamedTuple):
    """All that the tape asks of a control."""

    block_variable: Any


def _at(function: Any, sensors: Sensors) -> Any:
    """Point after point, with each one's components together."""
    count, mesh = len(sensors.points), function.function_space().mesh()
    points = Points(mesh, sensors, np.arange(count))
    parts = [function[each] for each in np.ndindex(function.ufl_shape)]
    stacked = scipy.sparse.vstack([points.matrix(each, function) for each in parts], format="csr")
    return stacked[np.arange(stacked.shape[0]).reshape(-1, count).T.ravel()]


def _of_cloud(function: Any) -> Any:
    """In the order in which its points were given."""
    cloud = function.function_space().mesh()
    numbers = Function(FunctionSpace(cloud.input_ordering, "DG", 0))
    counts = cloud.comm.allgather(len(numbers.dat.data_ro))
    numbers.dat.data_wo[:] = sum(counts[: cloud.comm.rank]) + np.arange(counts[cloud.comm.rank])
    own = vectors.read(assemble(interpolate(numbers, FunctionSpace(cloud, "DG", 0))))
    each = int(np.prod(function.ufl_shape))
    rows = np.add.outer(each * own.round().astype(int), np.arange(each)).ravel()
    entries = np.ones(len(rows)), (rows, np.arange(len(rows)))
    return scipy.sparse.csr_array(entries, (each * sum(counts), len(rows)))


def _cofunction(space: Any, matrix: Any, weights: Array) -> Any:
    vectors.write(found := Cofunction(space.dual()), matrix.T @ weights)
    return found


def _is_pair(item: Any) -> bool:
    is_two = isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], Function)
    return is_two and not isinstance(item[1], Function | Real | Mapping | tuple)


def _items(given: Any) -> Iterator[Any]:
    if not isinstance(given, Iterator | list | tuple) or _is_pair(given):
        yield given
        return
    functions = [id(e) for e in given if isinstance(e, Function)] if isinstance(given, list) else []
    if len(set(functions)) < len(functions):
        raise InputError(
            "The script's list holds one Function several times, and so only its last value. "
            "Yield it at each time instead."
        )
    for each in given:
        yield from _items(each)


@contextmanager
def _as_solve_errors() -> Iterator[None]:
    try:
        yield
    except ConvergenceError as error:
        raise SolveError(" ".join(str(error).split())) from None


@contextmanager
def _taping() -> Iterator[Any]:
    """On a tape of its own, so that the user's is left as it was."""
    was_on = pyadjoint.annotate_tape()
    with pyadjoint.set_working_tape() as tape, _as_solve_errors():
        pyadjoint.continue_annotation()
        try:
            yield tape
        finally:
            if not was_on:
                pyadjoint.pause_annotation()
