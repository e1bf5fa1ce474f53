"""A whole config, and its validation with messages that name the key."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, get_type_hints

from pydantic import ValidationError

from parallel_repcnld.config import sections
from parallel_repcnld.config.models import Model, ProgramModel
from parallel_repcnld.config.presets import Settings
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError


@dataclass(frozen=True)
class Config:
    """The sections are checked, and printed, in this order."""

    model: Model
    parameters: sections.Parameters
    prior: sections.Prior
    data: sections.Data
    output: sections.Output
    sampler: sections.Sampler
    swap: sections.Swap
    parallel: sections.Parallel
    solver: sections.Solver
    # The keys of [sampler] that the user set. For some others, a resumed run keeps its own value.
    given: frozenset[str] = field(default=frozenset(), compare=False)

    def by_section(self) -> dict[str, sections.Section]:
        return {name: each for name, each in vars(self).items() if name != "given"}


def section_classes(model: type[Model]) -> dict[str, Any]:
    classes = {name: each for name, each in get_type_hints(Config).items() if name != "given"}
    return {**classes, "model": model}


def validate(settings: Settings, model: type[Model]) -> Config:
    classes = section_classes(model)
    for name in settings:
        if name not in classes:
            raise InputError(f"Unknown config section [{name}]. {nearest(name, classes)}")
    built: dict[str, Any] = {}
    pest = model is ProgramModel and settings["model"].get("pest")
    for name, section in classes.items():
        values = settings.get(name, {})
        try:
            built[name] = section.model_validate(values, context=pest)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0], name, values, classes)) from None
    return Config(**built)


def _explain(
    error: Mapping[str, Any],
    section: str,
    values: Mapping[str, Any],
    classes: Mapping[str, type[sections.Section]],
) -> str:
    if not error["loc"]:
        return str(error["ctx"]["error"])
    name, fields = str(error["loc"][0]), classes[section].model_fields
    if name not in fields:
        elsewhere = [f"{other}.{name}" for other in classes if name in classes[other].model_fields]
        hint = f"Did you mean {elsewhere[0]}?" if elsewhere else nearest(name, fields)
        return f"Unknown config key {section}.{name}. {hint}"
    listed = values[name] if isinstance(values.get(name), list) else []
    if gaps := [
        place for place, each in enumerate(listed, 1) if str(each) in ("nan", "None", "<NA>")
    ]:
        remedy = "Leave that reading out, and its prediction" if name == "values" else "Fill it in"
        return f"Entry {gaps[0]} of {section}.{name} is masked or missing. {remedy}."
    given = repr(values.get(name))
    shown = given if len(given) <= 60 else given[:57] + "..."
    return f"{section}.{name} = {shown} is not allowed. Expected: {fields[name].description}."
