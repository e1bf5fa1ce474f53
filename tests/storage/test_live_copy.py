"""A copy that outlasts several checkpoints is the result as it stood when the copy began."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import draws
from toy_models import Troubled

from parallel_repcnld import sample
from parallel_repcnld.storage import writer


def run(at_each_solve, output="run.h5"):
    return sample(
        lambda *_: Troubled(lambda _: at_each_solve()),
        **{"data": [1.0], "noise_sd": 0.5, "prior_mean": [0.0], "method": "pcnld"},
        **{"steps": 16, "warmup": 0, "output": output, "progress": False},
        settings={"output.checkpoint_seconds": 1e-9},
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "is_large, sees_readers, links_first",
    [(False, False, False), (True, True, False), (True, False, True)],
    ids=["small, from another machine", "large, from this one", "large, by a second name"],
)
def test_a_slow_copy(monkeypatch, is_large, sees_readers, links_first):
    if is_large:
        monkeypatch.setattr(writer, "CHEAP_BYTES_PER_SECOND", 0)
    if not sees_readers:
        monkeypatch.setattr(writer, "is_surely_unopened", lambda path: False)
    source = Path("link.h5" if links_first else "run.h5")
    solves, opened = iter(range(1000)), []

    def begin_to_copy():
        if next(solves) == 6:
            if links_first:
                os.link("run.h5", source)
            opened.extend((os.open(source, os.O_RDONLY), source.read_bytes()))

    whole = run(begin_to_copy).posterior.xi.values
    with open(opened[0], "rb") as file:
        Path("copy.h5").write_bytes(file.read())
    assert Path("copy.h5").read_bytes() == opened[1]
    copied = draws("copy.h5")
    assert 0 < copied.shape[1] < 10 and np.array_equal(copied, whole[:, : copied.shape[1]])


def test_a_large_result_that_nobody_reads_is_copied_only_once(monkeypatch):
    whole = run(lambda: None, "small.h5").posterior
    copies, copy = [], writer.shutil.copyfile
    monkeypatch.setattr(writer, "CHEAP_BYTES_PER_SECOND", 0)
    monkeypatch.setattr(writer.shutil, "copyfile", lambda *paths: copies.append(copy(*paths)))
    assert run(lambda: None).posterior.equals(whole)
    assert len(copies) == 1
