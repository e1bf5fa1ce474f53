"""From a preset's name or a TOML file, and overrides, to a validated config."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from parallel_repcnld.config import programs
from parallel_repcnld.config.models import MixtureModel
from parallel_repcnld.config.presets import (
    FACTORY,
    PAPER_ALGORITHM,
    PRESETS,
    PROGRAM,
    SERVER,
    Preset,
    Settings,
)
from parallel_repcnld.config.priors import as_table, fixes_a_level, in_place_of, is_field
from parallel_repcnld.config.schema import Config, section_classes, validate
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.toml_file import read_toml

PRESET_PATH_KEYS = [("model", "mesh"), ("model", "coarse_mesh")]
PATH_KEYS = [
    ("prior", "mean"),
    ("prior", "covariance"),
    ("data", "file"),
    ("data", "noise_covariance"),
    ("output", "path"),
]


def load_config(
    problem: str | Path | Settings,
    overrides: Mapping[str, Any] | None = None,
    paper: bool = False,
    changes: Mapping[str, Any] | None = None,
) -> Config:
    """Later sources win: defaults, the paper's settings, the file, `overrides`, and `changes`.

    A value of the file that only repeats the default yields to the paper's, so that `paper`
    also acts on the complete file that the `config` command prints.
    """
    written, folder = _read(problem)
    written = _anchor_fields(written, folder)  # first, as a change of one key copies the others
    chosen = _nest([*(overrides or {}).items(), *(changes or {}).items()], written)
    chosen = _anchor_fields(chosen, Path.cwd())
    preset = _preset(_merge(written, chosen).get("model", {}))
    defaults = _fitting_defaults(preset, _merge(written, chosen))
    if paper:
        written = _without_defaults(written, preset)
        defaults = _merge(defaults, PAPER_ALGORITHM, preset.paper)
    written, chosen = _anchor(written, folder, preset), _anchor(chosen, Path.cwd(), preset)
    if "steps" in chosen.get("sampler", {}):  # or the file's ess would end the run sooner
        written.get("sampler", {}).pop("ess", None)
    if chosen.get("data", {}).keys() & {"file", "values"}:
        written = _merge(written, {"data": {"file": None, "values": None, "imaginary": None}})
    written_level = written.get("data", {}).get("noise_sd")
    if "noise_covariance" in chosen.get("data", {}) and fixes_a_level(written_level):
        written = _merge(written, {"data": {"noise_sd": None}})
    settings = _merge(defaults, written, chosen)
    settings = programs.with_field_defaults(settings) if preset is PROGRAM else settings
    config = validate(settings, preset.model)
    return replace(config, given=frozenset(_merge(written, chosen).get("sampler", {})))


def _read(problem: str | Path | Settings) -> tuple[Settings, Path]:
    if isinstance(problem, dict):
        settings, source, folder = problem, "The config", Path.cwd()
    elif problem in PRESETS:
        return {"model": {"preset": problem}}, Path.cwd()
    elif Path(problem).suffix.lower() == ".pst":
        return {"model": {"pest": str(problem)}}, Path.cwd()
    elif Path(problem).suffix or os.path.isfile(problem):
        settings, source, folder = read_toml(Path(problem)), str(problem), Path(problem).parent
    else:
        raise InputError(
            f"{problem} is neither a TOML file nor a preset. {nearest(str(problem), PRESETS)}"
        )
    for name, section in settings.items():
        if not isinstance(section, dict):
            raise InputError(f"{source} has {name} outside a section. Put it under its [section].")
    return settings, folder


def _fitting_defaults(preset: Preset, given: Settings) -> Settings:
    """The preset's defaults, less those that the user has replaced by other keys."""
    defaults = _merge(preset.defaults)
    if given.get("data", {}).get("noise_covariance") is not None:
        defaults.get("data", {}).pop("noise_sd", None)
    if given.get("parameters"):
        if given.get("prior"):
            raise InputError("The config has both [prior] and [parameters]. Remove one of them.")
        if preset.model is MixtureModel:
            raise InputError("A mixture preset has a Gaussian [prior]. Remove [parameters].")
        defaults.pop("prior", None)
    return defaults


def _nest(overrides: list[tuple[str, Any]], written: Settings) -> Settings:
    """A key such as parameters.porosity.upper changes one entry of that table."""
    nested: Settings = {}
    spelt_out = {
        dotted.split(".")[1] for dotted, _ in overrides if dotted.startswith("parameters.")
    }
    others = [name for name in written.get("parameters", {}) if name not in spelt_out]
    for dotted, value in overrides:
        section, _, name = dotted.partition(".")
        if not name:
            raise InputError(f"{dotted} is not a config key. Write section.key, as sampler.steps.")
        outer, _, inner = name.partition(".")
        so_far = _merge(written, nested).get(section, {})
        if section == "parameters":
            if outer not in so_far:
                outer = _parameter_meant(outer, others, not inner and isinstance(value, dict))
            if not inner and is_field(so_far.get(outer)) and isinstance(value, int | float):
                raise InputError(
                    f"{dotted} is a field, which one number cannot replace. To fix it, give a list "
                    f"of its values, or {{ value = {value}, size = … }}."
                )
            if not inner:
                name, value = outer, in_place_of(so_far.get(outer), value)
            elif isinstance(table := as_table(so_far.get(outer)), dict):
                name, value = outer, _with_key(table, inner, value)
            else:
                hint = nearest(outer, so_far) if so_far else "Give it a whole entry."
                raise InputError(f"{dotted} changes {outer}, which [parameters] lacks. {hint}")
        elif dotted.startswith("data.noise_sd.") and isinstance(so_far.get(outer), dict):
            name, value = outer, {**so_far[outer], inner: value}
        nested.setdefault(section, {})[name] = value
    return nested


def _with_key(table: Settings, dotted: str, value: Any) -> dict[str, Any]:
    outer, _, inner = dotted.partition(".")
    if inner and isinstance(table.get(outer), dict):
        return {**table, outer: _with_key(table[outer], inner, value)}
    return {**table, dotted: value}


def _parameter_meant(name: str, written: Iterable[str], may_be_new: bool) -> str:
    """A name in lower case stands for the file's own, if only one fits."""
    alike = [each for each in written if each.lower() == name.lower()]
    if len(alike) == 1 and name == name.lower():
        return alike[0]
    if alike and not (may_be_new and name != name.lower()):
        raise InputError(
            f"[parameters] has {' and '.join(alike)}, but no {name}. Write the name with its case."
        )
    return name


def _merge(*layers: Settings) -> Settings:
    merged: Settings = {}
    for layer in layers:
        for section, values in layer.items():
            merged.setdefault(section, {}).update(values)
    return merged


def _preset(model: Mapping[str, Any]) -> Preset:
    if "factory" in model:
        return FACTORY
    if "preset" not in model:
        if "url" in model:
            return SERVER
        if model.keys() & {"pest", "command", "templates", "instructions"}:
            return PROGRAM
        raise InputError(
            'The config names no model. Under [model], set factory = "model.py:build", '
            "pest to a control file, command to a program, url to a UM-Bridge server, "
            f"or preset to one of: {', '.join(PRESETS)}."
        )
    name = str(model["preset"])
    if name not in PRESETS:
        raise InputError(f"Unknown model.preset {name}. {nearest(name, PRESETS)}")
    return PRESETS[name]


def _without_defaults(written: Settings, preset: Preset) -> Settings:
    built_in = {
        name: {key: field.default for key, field in section.model_fields.items()}
        for name, section in section_classes(preset.model).items()
    }
    defaults = _merge(built_in, preset.defaults)
    return {
        name: {
            key: value for key, value in values.items() if defaults.get(name, {}).get(key) != value
        }
        for name, values in written.items()
    }


def _anchor_fields(settings: Settings, folder: Path) -> Settings:
    anchored = _merge(settings)
    for name, entry in settings.get("parameters", {}).items():
        for key in ("points", "volumes") if is_field(entry) else ():
            if isinstance(entry.get(key), str):
                path = os.path.abspath(folder / os.path.expanduser(entry[key]))
                anchored["parameters"][name] = {**anchored["parameters"][name], key: path}
    return anchored


def _anchor(settings: Settings, folder: Path, preset: Preset) -> Settings:
    """Makes paths absolute, taking relative ones from `folder`."""

    def absolute(path: str) -> str:
        return os.path.abspath(folder / os.path.expanduser(path))

    def file_entry(entry: Any) -> Any:
        if isinstance(entry, dict) and "path" in entry:
            return {**entry, "path": file_entry(entry["path"])}
        return absolute(str(entry)) if isinstance(entry, str | Path) else entry

    anchored = _merge(programs.with_paths(settings, folder) if preset is PROGRAM else settings)
    for section, name in PATH_KEYS + ([] if preset is FACTORY else PRESET_PATH_KEYS):
        if isinstance(path := anchored.get(section, {}).get(name), str | Path):
            anchored[section][name] = absolute(str(path))
    if isinstance(files := anchored.get("data", {}).get("file"), list):
        anchored["data"]["file"] = list(map(file_entry, files))
    if isinstance(factory := anchored.get("model", {}).get("factory"), str):
        source, _, function = factory.rpartition(":")
        if source.endswith(".py"):
            anchored["model"]["factory"] = f"{absolute(source)}:{function}"
    return anchored
