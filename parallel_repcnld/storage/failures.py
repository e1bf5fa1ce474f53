"""The counts of failed solves: from the replicas' ledgers into a result's totals, and back."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from parallel_repcnld.inference import ledger
from parallel_repcnld.storage.schema import FIDELITIES, OUTCOMES


def totals(levels: Sequence[Mapping[str, int]]) -> dict[str, Any]:
    """For one chain, from `Ledger.solves` at each of its levels."""
    reasons = {
        fidelity: _merge(ledger.reasons(solves, fidelity) for solves in levels)
        for fidelity in (*FIDELITIES, ledger.ADJOINT, ledger.RETRIED)
    }
    return {
        "outcomes": [_table(solves, "") for solves in levels],
        "warmup_outcomes": [_table(solves, ledger.IN_WARMUP) for solves in levels],
        "probes": [levels[0].get(each, 0) for each in ledger.PROBE_COUNTS],
        "failure_reasons": json.dumps(reasons) if any(reasons.values()) else "",
    }


def read_reasons(stored: Iterable[str | bytes], fidelity: str) -> dict[str, int]:
    """From every chain's `failure_reasons`, the commonest first."""
    return _merge(json.loads(text).get(fidelity, {}) for text in stored if text)


def _table(solves: Mapping[str, int], prefix: str) -> list[list[int]]:
    return [
        [solves.get(f"{prefix}{fidelity}_{outcome}", 0) for outcome in OUTCOMES]
        for fidelity in FIDELITIES
    ]


def _merge(tallies: Iterable[Mapping[str, int]]) -> dict[str, int]:
    first_texts: dict[str, str] = {}
    merged: Counter[str] = Counter()
    for tally in tallies:
        for reason, count in tally.items():
            merged[first_texts.setdefault(ledger.kind_of(reason), reason)] += count
    return dict(merged.most_common())
