"""Effective samples per second: our sampler, the paper's, and the peers, on the same two cores.

    source scripts/activate
    mpirun -n 2 "$(scripts/benchmarks/setup-peers)" scripts/benchmarks/peers.py --z-hat z_hat.txt

Every run gets the same wall time, from the moment its models are built, except that ours has a
number of steps on the hard problems. A peer's settings are the best of a few, by trials that are
not charged to it. Results are kept, so a second call continues the first.
"""

import argparse
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from contest import Contest
from peer_problems import EVENTS
from peer_table import Run, kept, rate, table
from timing import WORLD, machine

from parallel_repcnld.parallel.stopping.failure import Alarm

TRIAL_SHARE = 0.4
UNTEMPERED = {"sampler.method": "pcnld", "sampler.chains": 2, "sampler.delayed_acceptance": True}
# Each one's label, which may show its settings, and the method of Contest with its first arguments.
SAMPLERS: dict[str, tuple[Any, ...]] = {
    "default": ("**default**", Contest.ours, {}, False),
    "auto": ("default, with a chain on each rank", Contest.ours, {"sampler.chains": "auto"}, False),
    "paper": ("`--paper`", Contest.ours, {}, True),
    "untempered": ("two chains of one temperature", Contest.ours, UNTEMPERED, False),
    "pcn": ("tinyDA pCN", Contest.chain, "metropolis"),
    "am": ("tinyDA adaptive Metropolis", Contest.chain, "metropolis"),
    "da": ("tinyDA delayed acceptance, {2} {0} steps", Contest.chain, "delayed_acceptance"),
    "nuts": ("CUQIpy NUTS, step {0}", Contest.chain, "nuts"),
    "walk": ("authors' random walk, step {0}", Contest.chain, "random_walk"),
    "nutpie": ("nutpie, low rank", Contest.nutpie),
    "nautilus": ("nautilus, {0} live points", Contest.nautilus),
}
WORDS = {None: "of its own", "am": "adaptive Metropolis", "pcn": "pCN"}


class Series:
    """The runs of one problem."""

    def __init__(self, name: str, options: argparse.Namespace) -> None:
        self._name, self._event, self._options = name, EVENTS[name], options
        self._seconds = options.time_factor * (options.seconds or self._event.seconds)
        steps = options.steps or self._event.steps
        self._steps = steps and max(round(options.time_factor * steps), 1)
        self._folder = options.folder / name
        self._folder.mkdir(parents=True, exist_ok=True)

    @cached_property
    def _contest(self) -> Contest:
        return Contest(self._event.pose(self._options.z_hat), self._steps, self._folder)

    def report(self) -> str:
        wanted, entrants = self._options.samplers, self._event.entrants
        chosen = {key: self._best(key, entrants[key]) for key in entrants if key in wanted}
        if not chosen:
            return f"{self._name} is skipped: its samplers are {', '.join(entrants)}."
        runs: dict[str, list[Run]] = {key: [] for key in chosen}
        for seed in range(1, self._options.seeds + 1):  # in turns, as the machine's speed drifts
            for key, settings in chosen.items():
                runs[key].append(self._kept(key, settings, seed, self._seconds))
        labelled = {
            SAMPLERS[key][0].format(*(WORDS.get(each, each) for each in settings)): runs[key]
            for key, settings in chosen.items()
        }
        title = f"{self._name}, {self._seconds:g} s a run"
        title += f", and {self._steps:,} steps after warm-up for ours" if self._steps else ""
        return f"{title} ({machine()})\n\n{table(labelled, runs.get('default'))}"

    def _best(self, key: str, choices: list[tuple[Any, ...]]) -> tuple[Any, ...]:
        if len(choices) == 1 or not self._options.tune:
            return choices[0]
        return max(choices, key=lambda c: rate(self._kept(key, c, 0, TRIAL_SHARE * self._seconds)))

    def _kept(self, key: str, settings: tuple[Any, ...], seed: int, seconds: float) -> Run:
        _, method, *arguments = SAMPLERS[key]
        length = (
            f"{self._steps} steps" if self._steps and method is Contest.ours else f"{seconds:g} s"
        )
        return kept(
            self._folder,
            ", ".join(map(str, [key, *settings, length])),
            seed,
            lambda: method(self._contest, *arguments, seed, seconds, *settings),
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=EVENTS, default=list(EVENTS))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    parser.add_argument("--z-hat", help="the measurements of Aristoff and Bangerth")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, help="of a run; by default, the problem's own")
    parser.add_argument("--steps", type=int, help="of our runs after warm-up, in place of seconds")
    parser.add_argument("--time-factor", type=float, default=1.0, help="lengthens every run")
    parser.add_argument("--tune", action="store_true", help="repeat the trials of peers' settings")
    parser.add_argument("--folder", type=Path, default=Path("results/peers"))
    options = parser.parse_args()
    for name in options.only:
        if name == "aristoff-bangerth" and options.z_hat is None:
            text = f"{name} is skipped: name its measurements with --z-hat."
        else:
            text = Series(name, options).report()
        if WORLD.rank == 0:
            print(f"\n{text}\n", flush=True)


if __name__ == "__main__":
    with Alarm(WORLD), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        main()
