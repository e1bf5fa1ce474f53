from pathlib import Path

import pytest

from parallel_repcnld.config.load import load_config
from parallel_repcnld.config.presets import PRESETS
from parallel_repcnld.config.render import render
from parallel_repcnld.errors import InputError


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize("preset", PRESETS)
def test_the_printed_config_is_the_preset_and_still_obeys_paper(preset, paper):
    Path("printed.toml").write_text(render(load_config(preset)))
    printed, built_in = (
        load_config(each, {"output.path": "a.h5"}, paper) for each in ("printed.toml", preset)
    )
    assert printed.by_section() == built_in.by_section()


def test_paper_settings_yield_to_the_user_s():
    Path("mine.toml").write_text('[model]\npreset = "permeability"\n[sampler]\nsteps = 7\n')
    config = load_config("mine.toml", {"sampler.step_size": 0.01}, paper=True)
    assert (config.sampler.steps, config.sampler.step_size) == (7, 0.01)
    assert (config.sampler.adjusted, config.swap.verify, config.model.coarse_cells) == (
        False,
        False,
        60,
    )


def test_paths_follow_the_file_and_overrides_the_working_folder():
    Path("case").mkdir()
    Path("case/a.toml").write_text(
        '[model]\nfactory = "m.py:f"\n[data]\nvalues = [1.0]\n[prior]\nmean = "m.txt"'
    )
    config = load_config("case/a.toml", {"data.file": "d.csv"})
    assert config.model.factory == f"{Path.cwd()}/case/m.py:f"
    assert config.prior.mean == f"{Path.cwd()}/case/m.txt"
    assert (config.data.file, config.data.values) == (f"{Path.cwd()}/d.csv", None)


def test_a_factory_s_options_survive_printing_as_text():
    options = {"title": 'a "b" \\ # c', "table": {"x": [1, 2]}, "Scale": 2.0}
    config = load_config({"model": {"factory": "m:f", **options}}, {"output.path": "a.h5"})
    Path("printed.toml").write_text(render(config))
    assert load_config("printed.toml") == config


@pytest.mark.parametrize(
    "overrides, message",
    [
        ({"sampler.stepsize": 1}, "Unknown config key sampler.stepsize. Did you mean step_size"),
        ({"sampler.verify": True}, "Did you mean swap.verify"),
        ({"sampeler.steps": 1}, r"section \[sampeler\]. Did you mean sampler"),
        ({"steps": 1}, "section.key"),
        ({"sampler.steps": "many"}, "sampler.steps = 'many' is not allowed.*whole number"),
        ({"sampler.steps": True}, "sampler.steps = True"),
        ({"sampler.step_size": 2.0}, "above 0 and below 2"),
        ({"sampler.step_size": 0}, "above 0 and below 2"),
        ({"sampler.step_size": [0.1]}, "1 entries for 2 temperatures"),
        ({"sampler.temperatures": [1, 3, 2]}, "must start at 1 and rise"),
        ({"sampler.temperatures": [2, 3]}, "must start at 1 and rise"),
        ({"sampler.adjusted": False}, "Set sampler.step_size"),
        ({"sampler.fidelities": ["coarse", "fine"]}, 'must start with "fine"'),
        ({"data.noise_sd": float("nan")}, "data.noise_sd"),
        ({"model.wells": [[0.5, 1.2]]}, r"Well 1 of model.wells, \[0.5, 1.2\], is outside"),
        ({"model.modes": 1_000_001}, "1 to 1,000,000"),
        ({"model.cells": 10**6}, "past the limit"),
        ({"model.preset": "permeabilty"}, "Did you mean permeability"),
    ],
)
def test_bad_values_are_named(overrides, message):
    with pytest.raises(InputError, match=message):
        load_config("permeability", overrides)
