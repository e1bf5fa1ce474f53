"""The config sections that every problem has. A description is both help and error message."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from parallel_repcnld.config import data_files, fields, priors
from parallel_repcnld.limits import MAX_PARAMETERS, MAX_REPLICAS

Auto = Literal["auto"]
Fidelity = Literal["fine", "coarse"]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]
Natural = Annotated[int, Field(ge=0)]
StepSize = Annotated[float, Field(gt=0, lt=2)]


def key(default: Any, description: str) -> Any:
    return Field(default=default, description=description)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Parameters(Section):
    """Its keys are the user's own names."""

    model_config = ConfigDict(extra="allow")

    @property
    def entries(self) -> dict[str, dict[str, Any]]:
        return self.model_extra or {}

    @model_validator(mode="before")
    @classmethod
    def _clear_entries(cls, given: Any, info: ValidationInfo) -> Any:
        return fields.checked_parameters(given, are_pest_s=bool(info.context))


class Prior(Section):
    mean: float | list[float] | str = key(0.0, "a number, a list, or the path of a file")
    covariance: Positive | list[float] | list[list[float]] | str = key(
        1.0, "one positive variance, a list of variances, a matrix, or the path of a file"
    )
    size: Annotated[int, Field(ge=1, le=MAX_PARAMETERS)] | None = key(
        None, f"the number of parameters (1 to {MAX_PARAMETERS:,}), if nothing else tells it"
    )
    laplace: Annotated[float, Field(ge=0)] = key(
        0.0, "γ ≥ 0: multiplies the Gaussian prior by exp(−γ‖ξ‖₁)"
    )


class Data(Section):
    values: list[float] | None = key(None, "the observations, as a list of numbers")
    imaginary: list[float] | None = key(None, "if they are complex, a list of the imaginary parts")
    file: str | Annotated[list[str | data_files.DataFile], Field(min_length=1)] | None = key(
        None, 'a file of observations in place of values, or a list of paths or { path = "…", … }'
    )
    noise_sd: Positive | list[Positive] | dict[str, Any] | None = key(
        None,
        "the noise's standard deviation: one positive number, one for each observation, "
        'a { prior = "…", … } to learn it, or a table of either by group',
    )
    noise_covariance: list[list[float]] | str | None = key(
        None, "the covariance of correlated noise: a matrix, or the path of a file"
    )
    noise: Literal["gaussian", "student-t"] = key(
        "gaussian", '"gaussian", or "student-t" for readings with outliers'
    )
    noise_degrees: Positive | None = key(
        None, 'the degrees of freedom of "student-t" noise, above 0; 4 if not set'
    )
    columns: data_files.Columns | None = key(None, data_files.COLUMNS)
    constants: data_files.Constants | None = key(None, data_files.CONSTANTS)
    dataset: str | None = key(None, "the name of the dataset to read in an HDF5 file")
    encoding: str | None = key(None, "the name of the file's text encoding, if it is not Unicode")
    decimal: Literal[".", ","] | None = key(None, 'the file\'s decimal mark, "." or ","')
    time_start: data_files.TimeStart | None = key(None, data_files.TIME_START)
    time_unit: data_files.TimeUnit | None = key(None, data_files.TIME_UNIT)
    date_order: data_files.DateOrder | None = key(None, data_files.DATE_ORDER)

    def files(self) -> list[data_files.DataFile]:
        """Each file, with all the keys that apply to it."""
        entries = [self.file] if isinstance(self.file, str) else self.file or []
        shared = self.model_dump(include=set(data_files.DataFile.model_fields))
        return [data_files.with_shared_keys(entry, shared) for entry in entries]

    @model_validator(mode="before")
    @classmethod
    def _clear_entries(cls, given: Any) -> Any:
        entries = given.get("file") if isinstance(given, dict) else None
        for number, entry in enumerate(entries if isinstance(entries, list) else [], 1):
            if isinstance(entry, dict):
                data_files.check_entry(number, entry)
        if isinstance(given, dict) and isinstance(given.get("noise_sd"), dict):
            return {**given, "noise_sd": priors.checked_noise(given["noise_sd"])}
        return given

    @model_validator(mode="after")
    def _one_noise(self) -> Self:
        if self.noise_degrees is not None and self.noise != "student-t":
            raise ValueError('data.noise_degrees needs data.noise = "student-t". Set that too.')
        if self.noise_covariance is not None and priors.fixes_a_level(self.noise_sd):
            raise ValueError(
                "data.noise_sd and data.noise_covariance both give the noise's size. Remove "
                "data.noise_sd, or give it a prior to learn a factor on the covariance's sd."
            )
        return self

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.values is not None and self.file is not None:
            raise ValueError("data.values and data.file are both set. Remove one of them.")
        if self.values == []:
            raise ValueError("data.values is empty. List the observations, or remove the key.")
        if self.imaginary is not None and len(self.imaginary) != len(self.values or []):
            raise ValueError(
                "data.imaginary needs an entry for each of data.values. For a file, name its "
                'column, as data.columns = { value = "…", imaginary = "…" }.'
            )
        if self.values is not None and self.constants:
            raise ValueError("data.constants needs data.file. Put the values in a file.")
        self.files()
        return self


class Sampler(Section):
    steps: Count = key(
        10_000, "each chain's steps after warm-up, a whole number from 1; with ess, the most"
    )
    ess: Positive | None = key(None, "run until converged with this smallest bulk ESS, above 0")
    solves: Count | None = key(
        None, "the budget: the most forward and adjoint solves of the fine model, from 1"
    )
    evidence: bool = key(False, "true or false: then estimate the evidence (marginal likelihood)")
    chains: Annotated[int, Field(ge=1, le=4096)] | Auto = key(
        1, 'independent ladders, 1 to 4,096, or "auto": as many as suit the mesh and the ranks'
    )
    seed: Natural = key(0, "the seed of every random stream, a whole number from 0")
    method: Literal["auto", "pcnld", "repcnld", "m-repcnld"] = key(
        "auto", '"pcnld", "repcnld", "m-repcnld", or "auto": the last, if there is a coarse model'
    )
    warmup: Natural = key(1000, "the steps that tune the sampler and are not kept, from 0")
    thin: Count = key(1, "keep every n-th step, a whole number from 1")
    start: float | list[float] | Auto = key(
        "auto", 'a number, a list, or "auto": the prior mean, and near it for further chains'
    )
    move: str = key(
        "auto",
        '"langevin" (MALA), "curved" (HMC for a curved field), "ridge" (constrained HMC) or '
        '"centred" (partial non-centring), at every step, or "auto": what warm-up finds fastest',
    )
    adjusted: bool = key(True, "true or false: accept or reject each step, which removes its bias")
    step_size: StepSize | list[StepSize] | Auto = key(
        "auto", 'δ, above 0 and below 2, or one for each temperature, or "auto": tuned in warm-up'
    )
    persistence: Annotated[float, Field(ge=0, lt=1)] | Auto = key(
        "auto", 'α, the share of its momentum that a step keeps, from 0 and below 1, or "auto"'
    )
    preconditioner: Literal["learned", "prior"] = key(
        "learned",
        'the steps\' covariance (inverse mass matrix): "learned" in warm-up, or the "prior"',
    )
    survey: bool = key(
        True, "true or false: find modes by multi-start optimisation, and jump between them"
    )
    replicas: Annotated[int, Field(ge=2, le=MAX_REPLICAS)] = key(
        2, f'how many temperatures "auto" uses, 2 to {MAX_REPLICAS}'
    )
    temperatures: Annotated[list[Positive], Field(max_length=MAX_REPLICAS)] | Auto = key(
        "auto", 'a rising list that starts at 1, or "auto": tuned in warm-up'
    )
    tune_ladder: bool = key(True, "true or false: let warm-up move a list's inner temperatures")
    tempering: Literal["likelihood", "posterior"] = key(
        "likelihood", 'what a temperature flattens: the "likelihood" or the whole "posterior"'
    )
    fidelities: list[Fidelity] | Auto = key(
        "auto", '"fine" or "coarse" for each temperature, or "auto": only the coldest is fine'
    )
    hot_moves: Count | Auto = key(
        "auto",
        'moves of a hot replica in one step, from 1, or "auto": up to 50, within 0.8 of the cold '
        "one's work (0.1 with several chains)",
    )
    delayed_acceptance: bool | Auto = key(
        "auto", 'true, false or "auto": propose cold steps with the coarse model if it is cheap'
    )
    subchain: Count | Auto = key("auto", 'coarse steps in one such proposal, from 1, or "auto"')
    learn_model_error: bool = key(True, "true or false: correct the coarse model in warm-up")
    coarse_cost: Positive | Auto = key(
        "auto", 'the time of a coarse solve over that of a fine one, above 0, or "auto"'
    )

    @property
    def levels(self) -> int:
        if self.method == "pcnld":
            return 1
        return self.replicas if self.temperatures == "auto" else len(self.temperatures)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.temperatures != "auto":
            rising = all(cold < hot for cold, hot in pairwise(self.temperatures))
            if self.temperatures[:1] != [1] or not rising:
                raise ValueError(
                    f"sampler.temperatures = {self.temperatures} must start at 1 and rise, "
                    "such as [1, 2, 4]."
                )
            if self.levels == 1 and self.method not in ("pcnld", "auto"):
                raise ValueError(f"{self.method} needs two or more sampler.temperatures.")
        for name in ("fidelities", "step_size"):
            value = getattr(self, name)
            count = len(value) if isinstance(value, list) else self.levels
            if count != self.levels and (self.method != "pcnld" or count == 0):
                raise ValueError(
                    f"sampler.{name} has {count} entries for {self.levels} temperatures. "
                    "Give one for each."
                )
        if self.fidelities != "auto" and self.fidelities[0] != "fine":
            raise ValueError('sampler.fidelities must start with "fine", the posterior\'s model.')
        if self.fidelities != "auto" and self.method == "repcnld" and "coarse" in self.fidelities:
            raise ValueError('repcnld has no "coarse" in sampler.fidelities. Use m-repcnld.')
        if not self.adjusted and self.step_size == "auto":
            raise ValueError(
                "An unadjusted step cannot be tuned. Set sampler.step_size, in (0, 2)."
            )
        if not self.adjusted and self.persistence not in ("auto", 0):
            raise ValueError("sampler.persistence needs sampler.adjusted = true.")
        if not self.adjusted and self.delayed_acceptance is True:
            raise ValueError("sampler.delayed_acceptance needs sampler.adjusted = true.")
        if self.thin > self.steps:
            raise ValueError(f"sampler.thin = {self.thin} keeps none of {self.steps} steps.")
        return self


class Swap(Section):
    correction: Literal["auto", "published", "rederived", "none"] = key(
        "auto",
        '"published", "rederived", "none", or "auto": published, unless the error is learnt',
    )
    verify: bool = key(True, "true or false: check a swap with both models, which makes it exact")
    every: Count = key(1, "try a swap every n-th step, a whole number from 1")
    model_error_sd: Annotated[float, Field(ge=0)] | Auto = key(
        "auto", 'σ̃ ≥ 0, the coarse model\'s root mean square error, or "auto": measured'
    )
    pilot_states: Annotated[int, Field(ge=2, le=1000)] = key(
        12, "the states at which σ̃ is measured, 2 to 1,000"
    )


class Parallel(Section):
    ranks: list[Count] | Auto = key(
        "auto", 'the ranks of each temperature in one ladder, as [48, 16], or "auto": by cost'
    )


class Solver(Section):
    type: Literal["auto", "direct", "redundant", "mumps", "superlu_dist", "cg", "gamg"] = key(
        "auto", '"direct", "redundant", "mumps", "superlu_dist", "cg", "gamg", or "auto": by size'
    )
    options: str = key("", 'PETSc options that override it, as text: "-ksp_rtol 1e-12"')


class Output(Section):
    path: str = key("run.h5", "the path of the result file")
    checkpoint_seconds: Positive = key(30.0, "the seconds between checkpoints, above 0")
    wall_seconds: Positive | None = key(None, "checkpoint and stop after these seconds, above 0")
