"""Decides whether a run may write to an output, and what it continues from."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
from numpy.typing import NDArray

from parallel_repcnld.config.models import ProgramModel
from parallel_repcnld.config.run_length import with_sampler
from parallel_repcnld.config.schema import Config
from parallel_repcnld.config.sections import Parameters
from parallel_repcnld.config.spelling import under_known_names
from parallel_repcnld.errors import InputError
from parallel_repcnld.parallel.messages import broadcast
from parallel_repcnld.parallel.restoring.format_1 import upgrade_chain
from parallel_repcnld.storage.contents import Contents
from parallel_repcnld.storage.result import Result

COMPARED_SECTIONS = ("model", "sampler", "swap")
# Files and servers may move, so they are compared by what comes out of them.
FREE_KEYS = {"sampler.steps", "sampler.ess", "sampler.chains", "model.mesh", "model.coarse_mesh"}
FREE_KEYS |= {"model.url", "model.timeout", "sampler.evidence", "sampler.solves"}
PROGRAM_KEYS = {f"model.{key}" for key in ProgramModel.model_fields}
CHAINS_COMPARED = 2


class SavedRun(NamedTuple):
    path: str
    chains: int
    most_steps: int
    plan: dict[str, Any]
    contents: Contents
    lists_quantities: bool  # format 1 does not
    observed: dict[str, NDArray[Any]]
    checkpoint: dict[str, Any]  # with the first few chains only
    laplace: float
    fine_solves: int  # as the ledgers have them
    ensemble_round: int  # that the file holds

    def refusal(self, difference: str) -> InputError:
        return _refusal(self.path, difference)


def find_saved(
    world: MPI.Intracomm, config: Config, resume: bool, overwrite: bool
) -> tuple[Config, SavedRun | None]:
    """Collective. The config comes back with the saved run's length and names."""
    return broadcast(world, _find(config, resume, overwrite) if world.rank == 0 else (config, None))


def _find(config: Config, resume: bool, overwrite: bool) -> tuple[Config, SavedRun | None]:
    path = Path(config.output.path)
    if path.exists() and not path.is_file():
        raise InputError(f"The output {path} is not a file. Name a file, such as run.h5.")
    if overwrite or not path.exists():
        return config, None
    if not resume:
        raise InputError(
            f"The output {path} exists. Continue it with --resume, replace it with --overwrite, "
            "or choose another --output."
        )
    result = Result(path)
    if result.status == "diverged":
        raise InputError(
            f"Cannot resume {path}. {result.attributes['failure']} Run with a smaller "
            "sampler.step_size and --overwrite."
        )
    config = _with_saved_length(config, result.config["sampler"])
    # A run that began when configs were read in lower case keeps those names.
    entries = under_known_names(config.parameters.entries, result.config.get("parameters", {}))
    config = replace(config, parameters=Parameters.model_construct(None, **entries))
    if differences := _differences(result, config):
        raise _refusal(config.output.path, "; ".join(differences))
    sampler = config.sampler
    if (done := int(result.totals["steps"].max()) - sampler.warmup) > sampler.steps:
        raise InputError(f"{path} already has {done} steps. Give --steps {done} or more.")
    checkpoint = result.checkpoint(chains=CHAINS_COMPARED)
    checkpoint["chains"] = list(map(upgrade_chain, checkpoint["chains"]))
    return config, SavedRun(
        config.output.path,
        result.chains,
        done + sampler.warmup,
        result.plan,
        result.contents,
        "variables" in result.attributes,
        result.observed,
        checkpoint,
        result.config.get("prior", {}).get("laplace", 0.0),
        int(result.totals["solves"][..., :2].sum()),
        result.ensemble["round"] if result.ensemble else 0,
    )


def _with_saved_length(config: Config, saved: Mapping[str, Any]) -> Config:
    kept = {"warmup": saved["warmup"]} if "warmup" not in config.given else {}
    if "evidence" not in config.given:
        kept["evidence"] = saved.get("evidence", False)
    if "solves" not in config.given:
        kept["solves"] = saved.get("solves")
    if not config.given & {"steps", "ess"}:
        more = config.sampler.solves or 0
        kept |= {"steps": max(saved["steps"], more), "ess": saved.get("ess")}
    elif "steps" not in config.given:
        kept["steps"] = max(saved["steps"], config.sampler.steps)
    return with_sampler(config, **kept)


def _refusal(path: str, difference: str) -> InputError:
    return InputError(
        f"Cannot resume {path}: {difference}. Undo the change, or choose another --output."
    )


def _differences(result: Result, config: Config) -> list[str]:
    found = []
    free = FREE_KEYS | PROGRAM_KEYS if isinstance(config.model, ProgramModel) else FREE_KEYS
    if config.sampler.chains not in ("auto", result.chains):
        found.append(f"sampler.chains was {result.chains}, and is now {config.sampler.chains}")
    for name in COMPARED_SECTIONS:
        section = config.by_section()[name]
        # A key that is newer than the file had its default.
        defaults = {key: field.default for key, field in type(section).model_fields.items()}
        before: Mapping[str, Any] = {**defaults, **result.config[name]}
        now = section.model_dump()
        for key in dict.fromkeys([*now, *before]):
            old, new = before.get(key), now.get(key)
            if f"{name}.{key}" == "model.factory":
                old, new = Path(str(old)).name, Path(str(new)).name
            if old != new and f"{name}.{key}" not in free:
                found.append(f"{name}.{key} was {old!r}, and is now {new!r}")
    return found
