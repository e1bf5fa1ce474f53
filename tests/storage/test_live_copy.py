"""A copy that outlasts several checkpoints is the result as it stood when the copy began."""

import errno
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from support import draws
from toy_models import Troubled

from parallel_repcnld import sample
from parallel_repcnld.errors import RunError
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
            descriptor = os.open(source, os.O_RDONLY)
            opened.extend((descriptor, os.pread(descriptor, 1 << 30, 0)))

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


def test_the_run_goes_on_while_the_disk_is_busy_and_hears_if_it_fails(monkeypatch):
    has_solved, waits, sync = threading.Event(), [], writer._sync

    def slow_then_full(path):
        if threading.current_thread() is not threading.main_thread() and path.is_file():
            waits.append(has_solved.wait(10))
            has_solved.clear()
            if len(waits) == 3:
                raise OSError(errno.ENOSPC, "")
        sync(path)

    whole = run(lambda: None, "whole.h5").posterior.xi.values
    monkeypatch.setattr(writer, "_sync", slow_then_full)
    with pytest.raises(RunError, match="the disk is full"):
        run(has_solved.set)
    assert all(waits) and np.array_equal(draws("run.h5"), whole[:, :2])
    assert not list(Path().glob("*spare*"))
