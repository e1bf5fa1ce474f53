import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import toy_models
from support import arviz, draws, finish, launch, toy_config

from parallel_repcnld import InputError, load, sample
from parallel_repcnld.storage.result import Result

RELEASED = Path(__file__).with_name("format-1.h5")


def run(steps=40, config=None, output="run.h5", **options):
    options = {"warmup": 30, "resume": True, "progress": False, **options}
    return sample(config or toy_config(), steps=steps, output=output, **options)


@pytest.mark.slow
@pytest.mark.parametrize("paper", [False, True])
def test_a_finished_run_extends_to_the_draws_of_a_longer_one(paper):
    run(40, paper=paper)
    assert run(None, paper=paper).posterior.sizes["draw"] == 40
    assert run(90, paper=paper).posterior.equals(run(90, output="whole.h5", paper=paper).posterior)


def test_thinning_keeps_every_nth_draw_and_every_swap():
    whole, thinned = run(60), run(60, output="thin.h5", settings={"sampler.thin": 4})
    assert np.array_equal(thinned.posterior.xi, whole.posterior.xi[:, 3::4])
    assert thinned.swaps.sum().equals(whole.swaps.sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    "change, message",
    [
        ({"seed": 5}, "sampler.seed was 0, and is now 5"),
        ({"chains": 2}, "sampler.chains was 1, and is now 2"),
        ({"settings": {"model.offset": 0.1}}, "model.offset was None, and is now 0.1"),
        ({"settings": {"swap.every": 2}}, "swap.every was 1"),
        ({"data": [1.1]}, "data.values has changed"),
        ({"noise_sd": 0.4}, "data.noise_sd has changed"),
        ({"prior_covariance": 2.0}, "the prior has changed"),
        ({"steps": 10}, "already has 40 steps"),
        ({"resume": False}, "exists. Continue it with --resume"),
    ],
)
def test_a_change_is_refused_by_name_and_nothing_is_lost(change, message):
    run()
    before = Path("run.h5").read_bytes()
    with pytest.raises(InputError, match=message):
        run(**change)
    assert Path("run.h5").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("unit, offset", [(1.0, 0.0), (1e-15, 0.0), (1.0, 6e6)])
def test_a_change_in_the_model_s_code_is_refused(unit, offset):
    options = {"data": [offset + unit], "noise_sd": 0.5 * unit, "prior_mean": [0.0]}
    run(config=lambda *_: toy_models.Affine(unit, offset), **options)
    with pytest.raises(InputError, match="the fine model has changed"):
        run(80, config=lambda *_: toy_models.Affine(unit, offset + 0.01 * unit), **options)


def test_overwrite_keeps_the_old_result_until_the_new_run_is_sound():
    run()
    with pytest.raises(InputError, match="shape"):
        run(config=toy_config("wrong_shape"), resume=False, overwrite=True)
    assert Result("run.h5").draws == 40


@pytest.mark.slow
def test_a_hard_linked_backup_is_left_alone():
    run()
    os.link("run.h5", "backup.h5")
    run(80, settings={"output.checkpoint_seconds": 1e-6})
    assert (Result("backup.h5").draws, Result("run.h5").draws) == (40, 80)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["truncated", "flipped"])
def test_a_damaged_checkpoint_gets_a_clear_message(damage):
    run()
    if damage == "truncated":
        os.truncate("run.h5", Path("run.h5").stat().st_size // 2)
    else:
        with h5py.File("run.h5", "r+") as file:
            file["checkpoint/state"][500] ^= 1
    with pytest.raises(InputError, match=r"truncated, damaged.*Restore it from a copy"):
        run(80)


@pytest.fixture
def small_disk(tmp_path):
    folder = tmp_path / "disk"
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", folder]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield folder
    subprocess.run(["umount", folder], check=True)


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_checkpoint_whole(small_disk):
    job = "mixture-1d", "--paper", "--resume", "--set=output.checkpoint_seconds=0.1"
    done = finish(launch(*job, "--output", small_disk / "run.h5", ranks=2))
    assert done.returncode == 1 and done.stderr.count("the disk is full") == 1
    shutil.copy(small_disk / "run.h5", "moved.h5")
    total = Result("moved.h5").draws + 100
    assert total > 100
    for name in ("moved.h5", "whole.h5"):
        sample("mixture-1d", paper=True, steps=total, output=name, resume=True, progress=False)
    assert np.array_equal(draws("moved.h5"), draws("whole.h5"))


def test_arviz_opens_a_result_as_it_is():
    run(30, warmup=0, chains=2)
    opened = arviz.from_netcdf("run.h5")
    assert dict(opened.posterior.xi.sizes) == {"chain": 2, "draw": 30, "parameter": 1}
    xi = opened.posterior.xi.values[..., 0]
    assert opened.sample_stats.energy.values == pytest.approx(0.5 * xi**2 + 2 * (xi - 1) ** 2)
    assert opened.posterior.equals(load("run.h5").posterior)
    assert list(arviz.summary(opened).index) == ["xi[0]"]


def test_a_released_file_opens_whole_and_resumes():
    """Made by `mixture-2d --steps 40 --warmup 200 --chains 2`. Never write it again."""
    shutil.copy(RELEASED, "run.h5")
    with h5py.File(RELEASED, "r") as file:
        stored = file["posterior/xi"][()]
    resumed = sample("mixture-2d", steps=60, warmup=200, chains=2, output="run.h5", resume=True)
    assert resumed.posterior.xi.shape == (2, 60, 2)
    assert np.array_equal(resumed.posterior.xi[:, :40], stored)


def test_a_released_file_with_a_coarse_model_resumes_with_what_it_learnt():
    """Made by the same call with steps=40. Never write it again."""
    shutil.copy(RELEASED.with_stem("format-1-coarse"), "run.h5")
    stored = draws("run.h5")
    problem = {"data": [1.0], "noise_sd": 0.5, "prior_mean": [0.0], "progress": False}
    resumed = sample(
        toy_models.line, steps=140, warmup=100, output="run.h5", resume=True, **problem
    )
    assert stored.shape[1] == 40 and np.array_equal(resumed.posterior.xi[:, :40], stored)
    # With its error model, the coarse model is exact here, and no swap falls.
    assert resumed.swaps.accepted[:, 40:].sum() == resumed.swaps.passed[:, 40:].sum() > 10


def test_a_file_of_a_later_format_is_refused():
    run()
    with h5py.File("run.h5", "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format 99"):
        load("run.h5")


def test_rounding_in_a_nearly_singular_prior_is_no_change_but_a_correlation_is():
    places = np.linspace(0, 1, 60)
    covariance = np.exp(-((places[:, None] - places) ** 2) / 0.02) + 1e-10 * np.eye(60)
    noise = np.random.default_rng(0).integers(-2, 3, covariance.shape)
    rounded = covariance * (1 + 1e-16 * (noise + noise.T))
    assert np.any(
        np.float32(np.linalg.cholesky(rounded)) != np.float32(np.linalg.cholesky(covariance))
    )

    def run_with(covariance, steps):
        problem = {"data": [1.0], "noise_sd": 0.5, "prior_covariance": covariance}
        return run(steps, lambda *_: toy_models.Affine(places), method="pcnld", **problem)

    run_with(covariance, 5)
    assert run_with(rounded, 10).posterior.sizes["draw"] == 10
    with pytest.raises(InputError, match="the prior has changed"):
        run_with(0.999 * covariance + 0.001 * np.eye(60), 15)
