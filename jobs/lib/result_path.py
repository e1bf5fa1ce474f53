"""result_path.py DEFAULT ARGS…: prints the output that ARGS or their TOML file name, or DEFAULT."""

import sys

from parallel_repcnld.cli.arguments import HelpRequested, overrides, parse
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import EXIT_BAD_INPUT, InputError


def result_path(default: str, arguments: list[str]) -> str:
    options = parse(arguments)
    if options.command != "run":
        raise InputError(f"A job only samples. Run {options.command} without one.")
    if options.overwrite:
        raise InputError("--overwrite would discard the run at every requeue. Delete the file.")
    output = load_config(options.problem, overrides(options), options.paper).output
    return output.path if "path" in output.model_fields_set else default


if __name__ == "__main__":
    try:
        print(result_path(sys.argv[1], sys.argv[2:]))
    except (HelpRequested, InputError) as error:
        print(f"error: {error}" if isinstance(error, InputError) else error, file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
