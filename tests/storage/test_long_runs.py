"""Checkpoints use up nothing: neither HDF5's count of attributes, nor room in the file."""

import shutil
from itertools import count
from pathlib import Path

import h5py
import numpy as np
import pytest
import toy_models

from parallel_repcnld import SolveError, load, sample
from parallel_repcnld.storage import layout, snapshot, writer

PROBLEM = {"data": [1.0], "noise_sd": 0.5, "prior_mean": [0.0], "progress": False}
EVERY_STEP = {"output.checkpoint_seconds": 1e-9}


def use_up_attributes(path):
    """As 65,535 checkpoints did, when each made an attribute anew."""
    with h5py.File(path, "r+") as file:
        root, scalar = file["/"].id, h5py.h5s.create(h5py.h5s.SCALAR)
        with pytest.raises((OSError, RuntimeError), match="creation index"):
            for _ in range(1 << 16):
                h5py.h5a.create(root, b"spent", h5py.h5t.STD_I8LE, scalar).close()
                h5py.h5a.delete(root, b"spent")


@pytest.mark.slow
def test_a_file_that_can_make_no_more_attributes_resumes_and_gains_one():
    def run(output, steps):
        options = {"warmup": 100, "output": output, "resume": True, "steps": steps}
        return sample(toy_models.line, **options, **PROBLEM)

    run("whole.h5", 5)
    with h5py.File(shutil.copy("whole.h5", "run.h5"), "r+") as file:
        del file.attrs["survey"]  # as if the run had not got so far
        file.attrs["rank_totals"] = "[]"  # as text of any length, which older files have
    use_up_attributes("run.h5")
    whole, resumed = run("whole.h5", 10), run("run.h5", 10)
    assert resumed.posterior.equals(whole.posterior)
    assert resumed.attrs.keys() == whole.attrs.keys()
    for name in whole.attrs.keys() - {"rank_totals", "config"}:
        assert repr(resumed.attrs[name]) == repr(whole.attrs[name])


@pytest.mark.slow
@pytest.mark.parametrize("reuses_spare", [False, True])
def test_checkpoints_without_new_draws_make_no_attribute_and_take_no_room(
    monkeypatch, reuses_spare
):
    if reuses_spare:
        monkeypatch.setattr(writer, "CHEAP_BYTES_PER_SECOND", 0)
    solves, seen = count(), []

    def look(_):
        if Path("run.h5").exists():
            with open("run.h5", "rb") as raw, h5py.File(raw) as file:
                made = max(h5py.h5a.get_info(file["/"].id, a.encode()).corder for a in file.attrs)
            seen.append((made, Path("run.h5").stat().st_size))
            if next(solves) % 2:
                raise SolveError("the count of this reason is stored as text")

    settings = {**EVERY_STEP, "sampler.thin": 40, "sampler.survey": False}
    options = {"method": "pcnld", "steps": 40, "warmup": 0, "output": "run.h5"}
    sample(lambda *_: toy_models.Troubled(look), settings=settings, **options, **PROBLEM)
    assert len(seen) >= 40 and len(set(seen[5:])) == 1


def test_long_texts_and_a_state_that_wavers_about_a_chunk_s_end_take_no_more_room():
    sample(toy_models.line, steps=1, warmup=0, output="run.h5", **PROBLEM)
    sizes = []
    for turn in range(24):
        with h5py.File("run.h5", "r+") as file:
            state = file["checkpoint/state"]
            end = snapshot.write_frame(
                state, 0, bytes(2 * state.chunks[0] - 100 + 200 * (turn % 2))
            )
            file.create_dataset(f"checkpoint/{turn}", data=np.zeros(1000))  # 8 kB, and 2 of header
            accounts = f"[{'0, ' * (20_000 + turn * 7 % 11 * 5)}0]"  # those of 500 ranks
            layout.close_checkpoint(file, end, {"rank_totals": accounts})
        sizes.append(Path("run.h5").stat().st_size)
    assert sizes[-1] - sizes[3] < 20 * 10_100
    assert load("run.h5").attrs["rank_totals"] == accounts
