"""Brings a checkpoint of format 1 to the layout of today's records."""

from typing import Any

PLAN_OF_FORMAT_1: dict[str, Any] = {"surveys": False, "pooled_chains": 1, "superchains": 0}


def upgrade_checkpoint(checkpoint: dict[str, Any]) -> dict[str, Any]:
    for chain in checkpoint["chains"]:
        if error_model := chain.pop("error_model", None):
            chain["lessons"] = [[], [[error_model, None]]]
    for replica in (each for chain in checkpoint["chains"] for each in chain["replicas"]):
        if old := replica.pop("adaptation", None):
            metric = list(old["preconditioner"].values())
            replica["tuner"] = {**old, "step": old["tuner"], "learnt": [metric]}
            replica["state"] = list(replica["state"].values())
            replica["ledger"] = {name: replica.pop(name) for name in ("seconds", "solves")}
    return checkpoint
