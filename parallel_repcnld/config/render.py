"""A config as commented TOML."""

import tomlkit

from parallel_repcnld.config.schema import Config


def render(config: Config) -> str:
    document = tomlkit.document()
    for name, section in config.by_section().items():
        table = tomlkit.table()
        fields = type(section).model_fields
        for key, value in section:
            if key in fields:
                table.add(tomlkit.comment(str(fields[key].description)))
            if value is None:
                table.add(tomlkit.comment(f"{key} ="))
            else:
                table.add(key, value)
        document.add(name, table)
    return tomlkit.dumps(document)
