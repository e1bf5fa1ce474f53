"""Results of release 61ae9b0 open whole, and resume to the draws that it would have made."""

import gzip
from pathlib import Path

import h5py
import numpy as np
import pytest
from storage.released import problem

from parallel_repcnld import InputError, load, sample
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.storage import snapshot
from parallel_repcnld.storage.result import Result

RECORDS = ("posterior/xi", "sample_stats/energy", "hot/xi", "swaps/accepted")


def unpacked(name):
    path = Path(f"{name}.h5")
    path.write_bytes(gzip.decompress(Path(problem.__file__).with_name(f"{path}.gz").read_bytes()))
    return path


def stored(path, name):
    with h5py.File(path, "r") as file:
        return file[name][()]


def resume(path, **changes):
    return sample(problem.build, output=path, resume=True, **problem.OPTIONS | changes)


def test_a_finished_result_opens_whole():
    path = unpacked("finished")
    opened = load(path)
    assert opened.posterior.xi.shape == (3, 100, 3)
    for name in RECORDS:
        group, variable = name.split("/")
        assert np.array_equal(opened[group][variable].values, stored(path, name))
    assert summarize(path).to_dict()["draws"] == 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, status, steps",
    [("stopped", "stopped", [281, 117, 248]), ("short", "finished", [300, 136, 267])],
)
def test_uneven_chains_resume_to_the_release_s_own_draws(name, status, steps):
    path, whole = unpacked(name), unpacked("finished")
    with h5py.File(path, "r") as file:
        assert (file.attrs["status"], file["totals/steps"][()].tolist()) == (status, steps)
    resume(path)
    assert Result(path).status == "finished" and Result(path).draws == 100
    for record in RECORDS:
        np.testing.assert_allclose(stored(path, record), stored(whole, record), rtol=0, atol=1e-7)


def test_a_prior_whose_digest_another_machine_rounded_differently_is_still_the_same():
    path = unpacked("stopped")
    with h5py.File(path, "r+") as file:
        state = snapshot.decode(file["checkpoint/state"][:].tobytes())
        rewritten = np.frombuffer(snapshot.encode(state | {"prior": "0" * 64}), np.uint8)
        file["checkpoint/state"].resize(rewritten.shape)
        file["checkpoint/state"][:] = rewritten
    wider = 1.001 * np.array(problem.OPTIONS["prior_covariance"])
    for change in ({"prior_covariance": wider}, {"settings": {"prior.laplace": 0.5}}):
        with pytest.raises(InputError, match="the prior has changed"):
            resume(path, **change)
    assert resume(path).posterior.sizes["draw"] == 100
