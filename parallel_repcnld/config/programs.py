"""What a program's config leaves to its files."""

import os
from pathlib import Path
from statistics import fmean

from parallel_repcnld.config.presets import Settings
from parallel_repcnld.config.priors import is_field
from parallel_repcnld.inputs.pest.control import Control


def with_paths(settings: Settings, beside: Path) -> Settings:
    """The folder is by default the config's own, where PEST's files may also lie."""
    model = dict(settings.get("model", {}))
    if "command" in model and "templates" in model and "pest" not in model:
        model.setdefault("folder", ".")
    for key in (each for each in ("pest", "folder") if isinstance(model.get(each), str | Path)):
        model[key] = os.path.abspath(beside / os.path.expanduser(model[key]))
    folder = str(model.get("folder") or os.path.dirname(str(model.get("pest", ""))))

    def found(name: object) -> object:
        if isinstance(name, str) and folder and not os.path.exists(os.path.join(folder, name)):
            return os.path.abspath(beside / name) if os.path.isfile(beside / name) else name
        return name

    for key in (e for e in ("templates", "instructions") if isinstance(model.get(e), dict)):
        model[key] = {file: found(name) for file, name in model[key].items()}
    return {**settings, "model": model}


def with_field_defaults(settings: Settings) -> Settings:
    """A group's field has the mean and sd that the control file gives it, as transformed."""
    entries, pest = dict(settings.get("parameters", {})), settings["model"].get("pest")
    if not (isinstance(pest, str) and (fields := [e for e in entries if is_field(entries[e])])):
        return settings
    control = Control(Path(pest))
    for name in fields:
        group = (each for each in control.parameters.values() if each.group == name.lower())
        if members := [each for each in group if each.is_adjustable]:
            mean = fmean(each.transformed(each.value) for each in members)
            entries[name] = {"mean": mean, "sd": fmean(map(control.prior_sd, members))} | entries[
                name
            ]
    return {**settings, "parameters": entries}
