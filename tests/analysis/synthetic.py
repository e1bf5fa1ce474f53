"""Result files whose right answers are known."""

import json
from itertools import permutations, product

import numpy as np
import tomlkit
from scipy.signal import lfilter

from parallel_repcnld.config.sections import Sampler, Swap
from parallel_repcnld.sampling.plan import decisions_of, make_plan
from parallel_repcnld.storage import schema
from parallel_repcnld.storage.claim import Claim
from parallel_repcnld.storage.contents import Contents, Header
from parallel_repcnld.storage.writer import ResultWriter


def autoregressive(shape, correlation=0.0, seed=0):
    """Stationary N(0, 1) chains along axis 1, with integrated time (1 + φ)/(1 − φ)."""
    noise = np.random.default_rng(seed).standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], noise, axis=1)


def write_run(
    path,
    xi,
    *,
    sampler=None,
    swap=None,
    constants=None,
    swap_rates=(0.3, 0.3),
    acceptance=0.6,
    totals=None,
    observed=None,
    predictions=None,
    draws_of=None,
    **attributes,
):
    """The energy repeats the first parameter. Every pair tries 100 swaps for each draw."""
    chains, draws, parameters = xi.shape
    thin = (sampler or {}).get("thin", 1)
    settings = {"method": "repcnld", "steps": max(draws, 1) * thin, "warmup": 100}
    sampler, swap = Sampler(**{**settings, **(sampler or {})}), Swap(**(swap or {}))
    plan = make_plan(sampler, swap, has_coarse=True, coarse_cost=0.05, has_gradient=True)
    levels = len(plan.fidelities)
    attributes = {
        "config": tomlkit.dumps(
            {"sampler": sampler.model_dump(exclude_none=True), "swap": swap.model_dump()}
        ),
        "plan": json.dumps(decisions_of(plan)),
        "problem": "synthetic",
        "status": "finished",
        **attributes,
    }
    labelled = {
        name: (tuple(f"{name}_{axis}" for axis in range(np.ndim(values))), np.asarray(values))
        for name, values in (constants or {}).items()
    }
    contents = Contents(parameters, len((observed or {}).get("values", ())))
    updates = []
    for chain in range(chains):
        records = {
            "posterior/xi": xi[chain],
            "sample_stats/energy": xi[chain, :, 0],
            "sample_stats/acceptance_rate": np.full(draws, acceptance),
        }
        records |= {name: values[chain] for name, values in (draws_of or {}).items()}
        if levels > 1:
            records["hot/acceptance_rate"] = np.full((draws, levels - 1), 0.5)
            stages = zip(("attempted", "passed", "accepted"), (1, *swap_rates), strict=True)
            for stage, rate in stages:
                records[f"swaps/{stage}"] = np.full((draws, levels - 1), round(100 * rate))
        if predictions is not None:
            spacing = contents.spacing(schema.PREDICTIONS)
            records[schema.PREDICTIONS] = predictions[chain, ::spacing]
        counts = {
            "draws": draws,
            "steps": sampler.warmup + draws * thin if draws else 40,
            "round_trips": 7,
            "elapsed": 10.0 * (chain + 1),
            "model_error_sd": np.nan,
            "temperature": plan.swaps.temperatures,
            "step_size": plan.step_sizes,
            "moves": plan.moves,
            "seconds": np.tile([1.0, 2.0, 4.0, 1.5, 0.5, 1.0], (levels, 1)),
            "solves": np.tile([1000, 500, 0, 0, 0], (levels, 1)),
            **(totals or {}),
        }
        updates.append(schema.ChainUpdate(chain, 0, records if draws else {}, counts, b""))
    claim = Claim(path)
    writer = ResultWriter(path, claim)
    data = {name: (("observation",), np.array(each)) for name, each in (observed or {}).items()}
    writer.create(Header(chains, levels, contents, attributes, data, labelled))
    writer.checkpoint(updates, {}, {})
    writer.close()
    claim.release()
    return path


def surveyed(weights, labels, **changes):
    """Options of `write_run` for a survey that found modes of these Laplace weights."""
    survey = {
        "descents": 32,
        "unfinished": 0,
        "is_open": False,
        "surveyed": len(weights),
        "modes": [{"energy": 1.0, "weight": weight} for weight in weights],
        "move": "Langevin steps",
    }
    return {"survey": json.dumps(survey | changes), "draws_of": {"sample_stats/mode": labels}}


def two_modes(dimension=1):
    return {
        "mixture_weights": [0.4, 0.6],
        "mixture_means": np.outer([-4.0, 4.0], np.ones(dimension)),
        "mixture_covariances": [np.eye(dimension)] * 2,
    }


def draws_of_two_modes(shape, left=0.4):
    is_left = np.random.default_rng(1).random((*shape[:2], 1)) < left
    return autoregressive(shape) + np.where(is_left, -4.0, 4.0)


def unit_mesh(dimension, cells, simplices):
    """Points and cells of the unit square or cube, with boxes in tensor-product order."""
    points = np.array(list(product(np.linspace(0, 1, cells + 1), repeat=dimension)))
    strides = (cells + 1) ** np.arange(dimension)[::-1]
    origins = np.array(list(product(range(cells), repeat=dimension))) @ strides
    shapes = [np.array(list(product((0, 1), repeat=dimension))) @ strides]
    if simplices:
        shapes = [np.cumsum([0, *order]) for order in permutations(strides)]
    return points, np.concatenate([origins[:, None] + shape for shape in shapes])


def linear_field(dimension=2, parameters=2, cells=4, simplices=True):
    """log κ = 0.5 + x ξ₀ + y ξ₁, on a grid that the outer centroids lie beyond."""
    points, corners = unit_mesh(dimension, cells, simplices)
    axis = np.linspace(0.3, 0.7, 3)
    modes = np.zeros((*[3] * dimension, parameters))
    modes[..., 0], modes[..., 1] = np.meshgrid(*[axis] * dimension, indexing="ij")[:2]
    return {
        "mesh_points": points,
        "mesh_cells": corners,
        **{f"field_grid_{name}": axis for name in "xyz"[:dimension]},
        "field_modes": modes,
        "field_mean": [0.5],
        "wells": [[0.2] * dimension, [0.8] * dimension],
        "true_xi": np.arange(1.0, parameters + 1),
    }
