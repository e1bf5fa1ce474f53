"""The decisions for one ladder, taken on its coordinator rank."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from parallel_repcnld.config.schema import Config
from parallel_repcnld.errors import InputError
from parallel_repcnld.sampling import streams, swap, tuning
from parallel_repcnld.sampling.plan import Plan

STAGES = ("attempted", "passed", "accepted")


class Coordinator:
    def __init__(
        self, chain: int, config: Config, plan: Plan, error_ratio: float, observations: int
    ) -> None:
        self._settings = config.sampler
        self._verifies = config.swap.verify
        self._plan = plan
        self._error = error_ratio, observations
        self._random = streams.swap_stream(config.sampler.seed, chain)
        self._energies: dict[int, float] = {}
        self._to_verify: list[int] = []
        self.round_trips = swap.RoundTrips(plan.levels)
        self.counts = self._no_counts()
        self._set_temperatures(plan.temperatures)

    def needs_verification(self, pair: int) -> bool:
        return self._verifies and self._mixes_fidelities(pair) and not self._is_in_subchain(pair)

    def first_stage(self, pairs: range, energies: dict[int, float]) -> list[int]:
        """The pairs whose swap passes."""
        self._energies = energies
        passed = []
        for pair in pairs:
            self.counts["attempted"][pair] += 1
            if self._draw(self._rules[pair].log_estimate(*_of_pair(self._energies, pair))):
                self.counts["passed"][pair] += 1
                passed.append(pair)
                if not (self.needs_verification(pair) or self._is_in_subchain(pair)):
                    self._accept(pair)
        self._to_verify = list(filter(self.needs_verification, passed))
        return passed

    def second_stage(self, exchanged: Mapping[int, float]) -> list[int]:
        """From each level's energy at the other's state, the pairs whose swap falls."""
        rejected = []
        for pair in self._to_verify:
            before, after = _of_pair(self._energies, pair), _of_pair(exchanged, pair)
            if self._draw(self._rules[pair].log_verification(before, after)):
                self._accept(pair)
            else:
                rejected.append(pair)
        return rejected

    def settle_subchain_swap(self, verdicts: Mapping[int, bool]) -> bool:
        """The coldest pair's swap stands or falls with the cold replica's subchain."""
        if verdicts[0]:
            self._accept(0)
        return verdicts[0]

    def take_counts(self) -> dict[str, list[int]]:
        counts, self.counts = self.counts, self._no_counts()
        return counts

    def retune(self) -> None:
        counts, is_free = self.take_counts(), self._settings.temperatures == "auto"
        if self._plan.levels > 1 and (is_free or self._settings.tune_ladder):
            # A ladder too wide for the published correction is not taken.
            with suppress(InputError):
                self._set_temperatures(
                    tuning.retune_temperatures(
                        self.temperatures, counts["passed"], counts["attempted"], not is_free
                    )
                )

    def end_warmup(self) -> None:
        self.take_counts()
        self.round_trips.count = 0

    def snapshot(self) -> dict[str, Any]:
        return {
            "random": self._random.bit_generator.state,
            "temperatures": self.temperatures,
            "counts": self.counts,
            "round_trips": vars(self.round_trips),
        }

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._random.bit_generator.state = saved["random"]
        self._set_temperatures(saved["temperatures"])
        self.counts = saved["counts"]
        vars(self.round_trips).update(saved["round_trips"])

    def _set_temperatures(self, temperatures: list[float]) -> None:
        rules = []
        for pair in range(len(temperatures) - 1):
            cold, hot = temperatures[pair : pair + 2]
            kind = self._plan.correction if self._mixes_fidelities(pair) else "none"
            correction = swap.log_correction(kind, swap.inverse_gap(cold, hot), *self._error)
            rules.append(swap.SwapRule(cold, hot, correction))
        self._rules, self.temperatures = rules, temperatures

    def _mixes_fidelities(self, pair: int) -> bool:
        return self._plan.fidelities[pair] != self._plan.fidelities[pair + 1]

    def _is_in_subchain(self, pair: int) -> bool:
        return pair == 0 and self._plan.swaps_in_subchain

    def _draw(self, log_probability: float) -> bool:
        return -self._random.standard_exponential() < log_probability

    def _accept(self, pair: int) -> None:
        self.counts["accepted"][pair] += 1
        self.round_trips.swap(pair)

    def _no_counts(self) -> dict[str, list[int]]:
        return {stage: [0] * (self._plan.levels - 1) for stage in STAGES}


def _of_pair(energies: Mapping[int, float], pair: int) -> tuple[float, float]:
    return energies[pair], energies[pair + 1]
