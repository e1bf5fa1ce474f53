"""A config as commented TOML, with the keys that most users touch first."""

import tomlkit

from parallel_repcnld.config.schema import Config

# Each stands before the first key of its group.
HEADINGS = {
    ("sampler", "move"): "For experts, from here on. The Langevin step",
    ("sampler", "replicas"): "The ladder of temperatures",
    ("sampler", "delayed_acceptance"): "Delayed acceptance and the coarse model",
    ("swap", "correction"): "Swaps between temperatures",
}


def render(config: Config) -> str:
    document = tomlkit.document()
    for name, section in config.by_section().items():
        table = tomlkit.table()
        fields = type(section).model_fields
        for key, value in section:
            if heading := HEADINGS.get((name, key)):
                table.add(tomlkit.nl()).add(tomlkit.comment(f"--- {heading} ---"))
            if key in fields:
                table.add(tomlkit.comment(str(fields[key].description)))
            if value is None:
                table.add(tomlkit.comment(f"{key} ="))
            else:
                table.add(key, value)
        document.add(name, table)
    return tomlkit.dumps(document)
