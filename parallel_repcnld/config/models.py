"""The [model] section of each kind of problem."""

from contextlib import suppress
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import ConfigDict, Field, JsonValue, model_validator

from parallel_repcnld.config.sections import Natural, Positive, Section, key
from parallel_repcnld.limits import MAX_CELLS, MAX_PARAMETERS

Cells = Annotated[int, Field(ge=2)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
PositivePair = Annotated[list[Positive], Field(min_length=2, max_length=2)]
WELL_GRID = [[x, y] for y in (0.2, 0.5, 0.8) for x in (0.2, 0.5, 0.8)]


def _check_mesh_sizes(model: Section, dimension: int) -> None:
    for name, cells in model:
        if name.endswith("cells") and cells**dimension > MAX_CELLS:
            raise ValueError(
                f"model.{name} = {cells} is past the limit of {MAX_CELLS:,} squares or cubes. "
                "It counts the cells along one side."
            )


class FactoryModel(Section):
    model_config = ConfigDict(extra="allow")
    factory: str = Field(description='"file.py:function" or "package.module:function"')


class ServerModel(Section):
    url: str = Field(description='the address of a UM-Bridge server, as "http://localhost:4242"')
    name: str = key("forward", "the name of the model on that server")
    config: dict[str, JsonValue] = key({}, "a table sent with each request, as { level = 1 }")
    coarse_config: dict[str, JsonValue] | None = key(
        None, "the table that selects a cheaper model, sent in place of config, as { level = 0 }"
    )
    timeout: Positive | None = key(None, "the most seconds to wait for an answer, above 0")

    @property
    def address(self) -> str:
        url = self.url.strip()
        return (url if "://" in url else f"http://{url}").rstrip("/")

    @model_validator(mode="after")
    def _is_an_address(self) -> Self:
        with suppress(ValueError):
            parts = urlsplit(self.address)
            if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
                return self
        raise ValueError(
            f'model.url = {self.url!r} is not an address. Write it as "http://localhost:4242".'
        )


class ProgramModel(Section):
    pest: str | None = key(None, "the path of a PEST control file, which gives the next four keys")
    command: str | None = key(None, 'the command that runs the program, as "mf6"')
    folder: str | None = key(None, "the program's folder, of which each rank works in a copy")
    templates: dict[str, str] = key({}, 'each input\'s template, as { "k.dat" = "k.tpl" }')
    instructions: dict[str, str] = key(
        {}, 'each output\'s instruction file, as { "heads.csv" = "heads.ins" }'
    )
    timeout: Positive | None = key(
        None, "the most seconds for one run, above 0; if not set, 20 times the slowest so far"
    )
    forecasts: list[str] = key([], "a list of the observations that the summary shows first")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        for name in () if self.pest else ("command", "templates", "instructions"):
            if not getattr(self, name):
                wanted = type(self).model_fields[name].description
                raise ValueError(f"A program needs model.{name}: {wanted}. Or set model.pest.")
        return self


class MixtureModel(Section):
    preset: str = Field(description="the built-in problem")
    weights: Annotated[list[Positive], Field(min_length=1)] = Field(
        description="a list of positive weights; they are scaled to add up to 1"
    )
    means: list[list[float]] | list[float] = Field(description="a list of the components' means")
    covariances: list[list[list[float]]] | list[Positive] = Field(
        description="a list with a matrix, or one positive variance, for each component"
    )


class InitialCenterModel(Section):
    preset: str = Field(description="the built-in problem")
    cells: Cells = key(40, "cells along a side of the fine mesh, from 2")
    coarse_cells: Cells = key(20, "cells along a side of the coarse mesh, from 2")
    time_step: Positive = key(0.001, "Δt, above 0")
    end_time: Positive = key(0.1, "the time of the observation, above 0")
    sensor: Pair = key([0.5, 0.3], "where the observation is made: [x, y]")
    widths: PositivePair = key([0.1, 0.2], "the plume's two positive widths")
    amount: Positive = key(1.0, "q, the amount released, above 0")
    radius: Positive = key(1.0, "r > 0: the datum is the plume's peak times exp(−r²)")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _check_mesh_sizes(self, 2)
        _check_on_grid("model.end_time", self.end_time, self.time_step, "")
        return self


class PermeabilityModel(Section):
    preset: str = Field(description="the built-in problem")
    cells: Cells = key(60, "cells along a side of the fine mesh, from 2")
    # With a vertex at each well, as here, the coarse model's error is much easier to learn.
    coarse_cells: Cells = key(20, "cells along a side of the coarse mesh, from 2")
    data_cells: Cells = key(120, "cells along a side of the mesh for synthetic data, from 2")
    mesh: str | None = key(None, "the path of a Gmsh file, in place of the unit square or cube")
    coarse_mesh: str | None = key(None, "the path of a coarser Gmsh file of the same domain")
    time_step: Positive = key(0.002, "Δt of the fine model, above 0")
    coarse_time_step: Positive = key(0.01, "Δt of the coarse model, above 0")
    data_time_step: Positive = key(0.001, "Δt for synthetic data, above 0")
    times: Annotated[list[Positive], Field(min_length=1)] = key(
        [0.01, 0.04, 0.06, 0.08, 0.1], "a list of positive times at which the wells are read"
    )
    interpolate_times: bool = key(False, "true or false: allow model.times between time steps")
    wells: Annotated[list[list[float]], Field(min_length=1)] = key(
        WELL_GRID, "a list of points, each [x, y], or [x, y, z] for a 3-D problem"
    )
    well_rate: float | list[float] = key(1.5, "q: one number, or one for each well")
    well_width: Positive = key(0.05, "the standard deviation of a well's source, above 0")
    initial_pressure: float = key(4.0, "the pressure at time 0, a number")
    modes: Annotated[int, Field(ge=1, le=MAX_PARAMETERS)] = key(
        15, f"basis functions of log κ, 1 to {MAX_PARAMETERS:,}"
    )
    field_mean: float = key(0.0, "the mean of log κ, a number")
    field_variance: Positive = key(1.0, "the variance of log κ, above 0")
    smoothness: Annotated[float, Field(gt=0, le=50)] = key(0.2, "the Matérn ν, above 0, up to 50")
    lengths: list[Positive] = key([1.0, 0.5], "a positive correlation length for each axis")
    truth_seed: Natural = key(2022, "the seed of the true field and its noise, from 0")

    @property
    def dimension(self) -> int:
        return len(self.wells[0])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.dimension not in (2, 3) or any(len(well) != self.dimension for well in self.wells):
            raise ValueError("model.wells must all be [x, y], or all be [x, y, z].")
        if len(self.lengths) != self.dimension:
            raise ValueError(
                f"model.lengths needs {self.dimension} entries, as model.wells have that many "
                "coordinates."
            )
        if isinstance(self.well_rate, list) and len(self.well_rate) != len(self.wells):
            raise ValueError(
                f"model.well_rate has {len(self.well_rate)} entries for {len(self.wells)} wells. "
                "Give one number, or one for each."
            )
        if self.coarse_mesh and not self.mesh:
            raise ValueError("model.coarse_mesh is set without model.mesh. Set both.")
        _check_mesh_sizes(self, self.dimension)
        for number, well in enumerate(self.wells, 1):
            if not self.mesh and not all(0 <= coordinate <= 1 for coordinate in well):
                raise ValueError(
                    f"Well {number} of model.wells, {well}, is outside the domain. "
                    "Keep each coordinate in [0, 1]."
                )
        return self

    def check_times(self) -> None:
        for time in [] if self.interpolate_times else self.times:
            remedy = ", or set model.interpolate_times = true"
            _check_on_grid("model.times", time, self.time_step, remedy)


def _check_on_grid(name: str, time: float, time_step: float, other_remedy: str) -> None:
    steps = time / time_step
    if abs(steps - round(steps)) > 1e-6 or round(steps) == 0:
        raise ValueError(
            f"The time {time:g} in {name} is off the grid of model.time_step = {time_step:g}. "
            f"Use a multiple of that step{other_remedy}."
        )


Model = (
    FactoryModel
    | ServerModel
    | ProgramModel
    | MixtureModel
    | InitialCenterModel
    | PermeabilityModel
)
