"""The problems of the race: who runs on each, and the reference that answers are held to."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import peer_hippylib
from mpi4py import MPI
from scoring import DIRECTIONS, RING_MEANS, RING_SDS, Reference, moments, with_radius
from timing import WORLD, quiet_barrier

from parallel_repcnld.arrays import Array

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT / "tests"))
import hard_models  # noqa: E402
import rugged_models  # noqa: E402


class Posed(NamedTuple):
    source: Any  # a preset, a config or a factory
    settings: dict[str, Any]
    reference: Reference | None = None  # where no answer is known, `scoring.by_parts`


class Event(NamedTuple):
    pose: Callable[[Namespace], Posed]  # given the command line
    peers: tuple[str, ...]
    measure: str = "seconds"
    needs: str | None = None  # an option


class Decays:
    """Each entry of z = Qξ is the logarithm of a rate of decay, which is read at three times."""

    def __init__(self, size: int) -> None:
        self.rows = hard_models.rotation(size, size, 0)

    def signals(self, z: Array) -> Array:
        return np.asarray(np.exp(-np.outer(np.exp(z), [0.3, 1.0, 3.0])))

    def predict(self, xi: Array) -> Array:
        return self.signals(self.rows @ xi).ravel()


def initial_center(_: Namespace) -> Posed:
    return Posed("initial-center", {}, lambda xi: moments(with_radius(xi), RING_MEANS, RING_SDS))


def aristoff_bangerth(options: Namespace) -> Posed:
    return Posed(ROOT / "examples/aristoff_bangerth/config.toml", {"data.file": options.z_hat})


def subsurface_file(options: Namespace) -> Path:
    return Path(options.folder).resolve() / "subsurface.npz"


def subsurface(options: Namespace) -> Posed:
    import subsurface_model

    path = subsurface_file(options)
    if WORLD.rank == 0 and not path.exists():
        peer_hippylib.launch(options.hippylib, "pose", path).wait()
    quiet_barrier()
    subsurface_model.check(str(path))
    posed = np.load(path)
    data = {"data.values": posed["data"].tolist(), "data.noise_sd": float(posed["noise_sd"])}
    return Posed(subsurface_model.build, {"model.problem": str(path), **data})


def by_deciles(case: Any) -> Posed:
    given = case.arguments
    settings = {"data.values": given["data"].tolist(), "data.noise_sd": given["noise_sd"]}
    settings |= {f"parameters.{name}": each for name, each in given.get("parameters", {}).items()}
    settings |= {"prior.mean": given["prior_mean"].tolist()} if "prior_mean" in given else {}
    return Posed(given["problem"], settings, lambda xi: case.below(xi) - case.chances)


def rotated(model: Any) -> Posed:
    chosen = slice(None, None, max(1, len(model.rows) // DIRECTIONS))
    means, variances = (each[chosen] for each in model.moments())
    return Posed(
        hard_models.problem(model)["problem"],
        {"data.values": model.data.tolist(), "data.noise_sd": 1.0},
        lambda xi: moments(xi @ model.rows[chosen].T, means, np.sqrt(variances)),
    )


def ridge(noise: float, _: Namespace) -> Posed:
    import ridge_model

    data, noise_sd = WORLD.bcast(
        ridge_model.observe(ridge_model.build(MPI.COMM_SELF, "fine"), noise)
    )
    settings = {"data.values": data.tolist(), "data.noise_sd": noise_sd}
    return Posed(ridge_model.build, settings, lambda xi: xi[..., ridge_model.ODD])


NUTS = ("nutpie", "nutpie, low rank")
NO_GRADIENT = ("nautilus", "emcee", "emcee, DE moves")
EVENTS = {
    "initial-center": Event(initial_center, NUTS),
    "aristoff-bangerth": Event(aristoff_bangerth, NUTS, needs="z_hat"),
    "subsurface": Event(subsurface, ("hIPPYlib",), needs="hippylib"),
    "permeability": Event(lambda _: Posed("permeability", {}), ("tinyDA", *NUTS)),
    "layers": Event(lambda _: by_deciles(rugged_models.layers()), NO_GRADIENT, "solves"),
    "decays": Event(
        lambda _: by_deciles(rugged_models.separable(Decays(8), 8, 0.05, 1)), NO_GRADIENT, "solves"
    ),
    "stiff": Event(lambda _: rotated(hard_models.stiff(200, 40, 3e3)), NUTS),
    "folded": Event(lambda _: rotated(hard_models.folded(20, 12, 1)), (*NUTS, "nautilus")),
    "ridge": Event(partial(ridge, 0.01), NUTS),
}
