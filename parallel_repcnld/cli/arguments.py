"""The command line's grammar."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from parallel_repcnld.config.presets import PRESETS
from parallel_repcnld.errors import InputError
from parallel_repcnld.inputs.toml_file import parse_value
from parallel_repcnld.version import __version__

COMMANDS = {
    "run": "sample a posterior (the default command)",
    "config": "print the complete, commented TOML of a problem",
    "check": "draw from the prior, try the models, and say what looks wrong before a run",
    "optimize": "find each mode's MAP estimate and Laplace approximation, without sampling",
    "evaluate": "print the prediction, the potential and its gradient at a point",
    "check-gradient": "run a Taylor test",
    "summary": "print the diagnostics of a result",
    "compare": "rank results on the same data, by Bayes factor and leave-one-out score",
    "report": "write an HTML page and figures for one or more results",
    "predict": "solve a model at a result's draws: another scenario, other sensors, a finer mesh",
    "worth": "rank predicted readings by the share of a forecast's variance that each would remove",
}
SHORTHANDS = {
    "method": "sampler.method",
    "steps": "sampler.steps",
    "ess": "sampler.ess",
    "solves": "sampler.solves",
    "evidence": "sampler.evidence",
    "warmup": "sampler.warmup",
    "thin": "sampler.thin",
    "seed": "sampler.seed",
    "chains": "sampler.chains",
    "output": "output.path",
    "wall_time": "output.wall_seconds",
}


class HelpRequested(Exception):
    """Carries text that one rank, not every rank, should print."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def _print_message(self, message: str, file: Any = None) -> None:
        raise HelpRequested(message)


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    words = list(arguments)
    if not words or words[0] not in (*COMMANDS, "--version"):
        words.insert(0, "run")
    if "--at" in words[:-1]:  # or argparse takes -1,2 for an option
        index = words.index("--at")
        words[index : index + 2] = [f"--at={words[index + 1]}"]
    return _build_parser().parse_args(words)


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    chosen = {}
    for assignment in options.set:
        key, has_value, text = assignment.partition("=")
        if not has_value:
            raise InputError(f"--set {assignment} has no value. Write --set section.key=value.")
        chosen[key.strip()] = parse_value(text.strip())
    given = {key: getattr(options, name, None) for name, key in SHORTHANDS.items()}
    return chosen | {key: value for key, value in given.items() if value is not None}


def _build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="repcnld", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"parallel-repcnld {__version__}")
    subparsers = parser.add_subparsers(dest="command")
    commands = {
        name: subparsers.add_parser(name, description=text, allow_abbrev=False)
        for name, text in COMMANDS.items()
    }
    commands["run"].formatter_class = argparse.RawDescriptionHelpFormatter
    commands["run"].epilog = "commands, each with its own --help:\n" + "\n".join(
        f"  {name:16}{text}" for name, text in COMMANDS.items()
    )
    for name in ("run", "config", "check", "optimize", "evaluate", "check-gradient"):
        _add_problem(commands[name])
    for name in ("run", "config"):
        _add_sampler(commands[name])
    existing = commands["run"].add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="continue the output, if it exists")
    existing.add_argument("--overwrite", action="store_true", help="replace the output")
    for name in ("evaluate", "check-gradient"):
        commands[name].add_argument(
            "--at",
            metavar="V1,V2,…",
            required=name == "evaluate",
            help="the parameters, one number for them all, or a file of them",
        )
        commands[name].add_argument("--fidelity", choices=("fine", "coarse"))
    commands["check-gradient"].add_argument("--seed", type=int, help="of the point and direction")
    for name, kind in ("check", "check"), ("optimize", "fit"):
        add = commands[name].add_argument
        add("--seed", type=int, help="of the draws from the prior")
        add("--output", dest="files", metavar="NAME.png", help=f"default: run-{kind}.png")
    commands["check"].add_argument("--solves", type=int, metavar="N", help="the run's budget")
    commands["optimize"].add_argument(
        "--wall-time",
        type=_seconds,
        metavar="SECONDS|H:MM:SS",
        help="search for up to this long, however costly the descents are",
    )
    commands["summary"].add_argument("result", metavar="RUN.h5")
    for name in ("check", "optimize", "evaluate", "check-gradient", "summary", "compare"):
        commands[name].add_argument("--json", action="store_true", help="print JSON")
    for name in ("compare", "report"):
        commands[name].add_argument("results", metavar="RUN.h5", nargs="+")
    commands["report"].add_argument("--output", metavar="FOLDER", help="default: RUN-report")
    commands["report"].add_argument(
        "--crop",
        nargs="+",
        metavar="X",
        help='the part of a field to show, as X0 X1 Y0 Y1, or "whole" (default: what sensors see)',
    )
    add = commands["report"].add_argument
    add("--above", type=float, metavar="V", help="map the probability that a field exceeds this")
    add("--scale", metavar="FORMULA", help='show a field x in this scale, as "log10(1 / exp(x))"')
    _add_predict(commands["predict"])
    _add_worth(commands["worth"])
    return parser


def _add_predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RUN.h5")
    add("problem", metavar="CONFIG", nargs="?", help="another model (default: the run's own)")
    add("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="any config value")
    add("--sensors", metavar="FILE", help="a table of x, y, z, time and group, for the factory")
    add("--draws", type=int, default=1000, metavar="N", help="at most (default: %(default)s)")
    add("--prior", action="store_true", help="also solve at as many draws of the prior")
    add("--output", metavar="LATER.h5", help="keep the predictions; the same command continues it")
    add("--resume", action="store_true", help="as is the default")
    add("--overwrite", action="store_true", help="replace the output")
    add("--wall-time", type=_seconds, metavar="SECONDS|H:MM:SS", help="then save and stop")
    add("--json", action="store_true", help="print JSON")


def _add_worth(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("later", metavar="LATER.h5", help="the output of predict")
    add("--of", required=True, metavar="NAME", help="the forecast: a quantity or a parameter")
    add("--noise-sd", type=float, metavar="SD", help="of a new reading (default: the run's)")
    add("--choose", type=int, metavar="N", help="the best so many together (default: 3)")
    add("--by", choices=("place", "group"), help="take all the readings of each together")
    add("--among", nargs="+", metavar="NAME", help='quantities as the candidates, as "head_*"')
    add("--output", dest="files", metavar="NAME.png", help="the map (default: LATER-worth.png)")
    add("--json", action="store_true", help="print JSON")


def _add_problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "problem",
        metavar="PROBLEM",
        nargs="?",
        default="permeability",
        help=f"a TOML or PEST control file, or one of: {', '.join(PRESETS)} (default: %(default)s)",
    )
    add("--paper", action="store_true", help="use the publication's algorithm and settings")
    add("--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="any config value")


def _add_sampler(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--method", choices=("pcnld", "repcnld", "m-repcnld"))
    add("--steps", type=int, metavar="N", help="each chain's steps after warm-up")
    add("--ess", type=float, metavar="N", help="run until converged with this smallest ESS")
    add("--solves", type=int, metavar="N", help="the most fine solves, over all ranks and resumes")
    add(
        "--evidence",
        action="store_true",
        default=None,
        help="also estimate the evidence (marginal likelihood)",
    )
    add("--warmup", type=int, metavar="N", help="steps that tune the sampler")
    add("--thin", type=int, metavar="N", help="keep every N-th step")
    add("--seed", type=int, metavar="S")
    add("--chains", type=parse_value, metavar="N|auto", help="independent ladders (default: auto)")
    add("--output", metavar="RUN.h5", help="the result file (default: run.h5)")
    add("--wall-time", type=_seconds, metavar="SECONDS|H:MM:SS", help="then checkpoint and stop")


def _seconds(text: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        return 3600.0 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither seconds nor H:MM:SS") from None
