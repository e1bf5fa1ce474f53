"""A program's commands, templates and instructions, checked against each other before any solve."""

import os
import re
import shlex
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path

from parallel_repcnld.config.models import ProgramModel
from parallel_repcnld.config.spelling import nearest
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.pest import words
from parallel_repcnld.inputs.pest.control import Control, Pair
from parallel_repcnld.inputs.pest.instructions import Instructions
from parallel_repcnld.inputs.pest.sections import Line
from parallel_repcnld.inputs.pest.templates import Template, narrowest

# A shell's own word, or one that only a shell can resolve.
_FOR_THE_SHELL = re.compile(r"cd|\.|source|exec|export|set|ulimit|eval|time|if|for|.*[=$`({~].*")


class Interface:
    """The config's keys come before the control file's. The program's files are relative paths."""

    def __init__(self, model: ProgramModel, control: Control | None) -> None:
        self.folder = Path(model.folder or os.path.dirname(model.pest or ""))
        if not self.folder.is_dir():
            raise InputError(f"model.folder = {model.folder!r} is not a folder. Check the path.")
        commands = control.commands if control else []
        commands = [Line("model.command", model.command)] if model.command else commands
        self.commands = list(map(self._runnable, commands))
        inputs, outputs = (
            [Pair(own, file, f"model.{key}") for file, own in getattr(model, key).items()]
            or getattr(control, key)
            for key in ("templates", "instructions")
        )
        self.templates = [(self._inside(e), Template(self._own(e, "template"))) for e in inputs]
        self.instructions = [
            (self._inside(e), Instructions(self._own(e, "instruction file"))) for e in outputs
        ]
        self.widths = narrowest(each for _, each in self.templates)
        self.observations: dict[str, str] = {}  # the place of each one's instruction
        for _, each in self.instructions:
            for item in each.observations:
                if item.text in self.observations:
                    raise InputError(
                        f"{each.path} line {item.line}: {item.text} is also read at "
                        f"{self.observations[item.text]}. Give each observation its own name."
                    )
                self.observations[item.text] = f"{each.path} line {item.line}"

    def check_parameters(self, known: Collection[str], source: str) -> None:
        for _, template in self.templates:
            for name, _, line in (each for each in template.spaces if each.name not in known):
                raise InputError(
                    f"{template.path} line {line}: {name} is not a parameter of {source}. Add it "
                    f"there, or correct the name. {nearest(name, known)}"
                )

    def check_observations(self, places: Mapping[str, str]) -> None:
        for name in (each for each in places if each not in self.observations):
            raise InputError(
                f"{places[name]}: no instruction reads {name}. Add one, or remove the "
                f"observation. {nearest(name, self.observations)}"
            )

    def _own(self, pair: Pair, what: str) -> Path:
        return words.existing(self.folder, pair.pest_file, what, pair.place)

    def _inside(self, pair: Pair) -> str:
        path = os.path.relpath(words.find(self.folder, pair.model_file), self.folder)
        if Path(path).parts[:1] in ((), ("..",)):
            raise InputError(
                f"{pair.place}: {pair.model_file} is outside {self.folder}, so ranks would share "
                "it. Move it inside, as each rank works in its own copy of that folder."
            )
        return path

    def _runnable(self, line: Line) -> str:
        """A program or a script outside the folder is not beside its copy, so gets a whole path."""

        def whole(found: re.Match[str]) -> str:
            path = words.find(self.folder, found[2])
            return found[1] + shlex.quote(os.path.abspath(path)) if path.is_file() else found[0]

        command = line.text.strip()
        if len(quoted := words.split(command)) == 1 and not (self.folder / quoted[0]).is_file():
            command = quoted[0]  # PEST allows quotes round the whole line
        command = re.sub(r"^\.\\", "./", command)
        command = re.sub(r"^((?:[^\s<>|;&]+\s+)?)(\.\.[/\\]\S+)", whole, command)
        program = re.split(r"[<>|;&]", "".join(words.split(command)[:1]))[0]
        if _FOR_THE_SHELL.fullmatch(program):
            return command
        if os.access(local := self.folder / program, os.X_OK) and local.is_file():
            return command
        if "/" not in program and shutil.which(program):
            return command
        remedy = "Install it, put its folder on PATH, or set model.command."
        if local.is_file():
            remedy = f"It is not executable: run chmod +x {shlex.quote(str(local))}."
        raise InputError(f"{line.place}: cannot run the program {program!r}. {remedy}")
