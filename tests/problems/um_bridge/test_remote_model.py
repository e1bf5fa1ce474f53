"""Models behind a real UM-Bridge server, which the tests start, break and start again."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import um_bridge_server
from field_models import SD, field, grid, potential_of, slope_error
from mpi4py import MPI
from support import Z_LIMIT, draws, finish, linear_posterior, start, worst_moment_z
from um_bridge_server import MATRIX

from parallel_repcnld import sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import InputError, ServerLost
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.um_bridge import server as client
from parallel_repcnld.storage.result import Result

umbridge = pytest.importorskip("umbridge")
DATA, XI = np.array([1.0, -0.5, 0.7, 0.2]), np.array([0.3, -1.1, 0.6])
IMPATIENT = (
    "from parallel_repcnld.problems.um_bridge import server; server.RETRY_PAUSES = (0,);"
    "import parallel_repcnld.__main__"
)


@contextmanager
def started_server():
    command = [sys.executable, um_bridge_server.__file__]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


@pytest.fixture(scope="module")
def shared_server():
    with started_server() as url:
        yield url


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("no_proxy", "")


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(client, "RETRY_PAUSES", (0.0, 0.0))


@pytest.fixture
def url(shared_server):
    control(shared_server)
    return shared_server


@pytest.fixture
def closed_url():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return f"http://127.0.0.1:{listener.getsockname()[1]}"


def control(url, **fault):
    return umbridge.HTTPModel(url, "control")([], fault)[0][0]


def config_file(url):
    Path("remote.toml").write_text(
        f'[model]\nurl = "{url}"\nname = "plain"\n'
        "config = { level = 1 }\ncoarse_config = { level = 0 }\n"
        f"[data]\nvalues = {DATA.tolist()}\nnoise_sd = 0.5\n"
        "[sampler]\nchains = 1\nwarmup = 20\nsteps = 30\n"
    )
    return "remote.toml"


def build(url, fidelity="fine", data=None, **keys):
    data = data or {"values": DATA.tolist(), "noise_sd": 0.5}
    config = load_config({"model": {"url": url, **keys}, "data": data})
    return make_problem(config, MPI.COMM_SELF).build(MPI.COMM_SELF, fidelity)


@pytest.mark.parametrize("name", ["forward", "tangent"])
def test_several_vectors_and_both_levels_give_the_matrix_and_its_transpose(url, name):
    for fidelity, matrix in (("fine", MATRIX), ("coarse", 1.1 * MATRIX)):
        model = build(url + "/", fidelity, name=name, coarse_config={"level": 0})
        assert model.size == 3
        np.testing.assert_allclose(model.predict(XI), matrix @ XI)
        np.testing.assert_allclose(model.pullback(XI, DATA), DATA @ matrix)
    assert build(url, "coarse") is None


def test_outputs_for_rows_with_no_reading_are_left_out(url):
    Path("data.csv").write_text("time,value\n1,1.0\n2,\n3,0.7\n4,0.2\n")
    model, kept = build(url, data={"file": "data.csv", "noise_sd": 0.5}), MATRIX[[0, 2, 3]]
    np.testing.assert_allclose(model.predict(XI), kept @ XI)
    np.testing.assert_allclose(model.pullback(XI, XI), XI @ kept)


@pytest.mark.slow
def test_a_server_without_derivatives_gives_the_closed_form_posterior(url):
    assert not hasattr(build(url, name="plain"), "pullback")
    settings = {"model.coarse_config": None, "sampler.method": "pcnld"}
    found = sample(config_file(url), steps=700, warmup=200, settings=settings, progress=False)
    xi = found.posterior["xi"].values
    mean, covariance = linear_posterior(MATRIX, DATA, 0.5, np.zeros(3), np.eye(3))
    assert worst_moment_z(xi, mean, covariance) < Z_LIMIT
    assert worst_moment_z(xi, mean, 3 * covariance) > Z_LIMIT


def test_a_proxy_is_not_asked_for_this_machine(url, closed_url, monkeypatch):
    monkeypatch.setenv("http_proxy", closed_url)
    np.testing.assert_allclose(build(url.removeprefix("http://")).predict(XI), MATRIX @ XI)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("hang up", "closed connection.*Start it again"),
        ("raise", "500 Internal Server Error.*See its log"),
        ('{"error": {"type": "Oops", "message": "no licence"}}', "Oops: no licence"),
        ('{"output": [[1.0], [2.0, 3.', "it answered"),
        ('{"output": [[1.0], [2.0]]}', r"sizes \[1, 1\], having declared \[1, 3\]"),
        ('{"output": [[1.0], ["1", 2, 3]]}', "in place of numbers"),
        ('{"output": null}', "in place of vectors"),
        ("{}", "has no 'output'"),
        ('{"output": [[null], [null, null, null]]}', "where it had given numbers"),
        ('{"output": [[nan], [inf, -inf, 1.0]]}', "where it had given numbers"),
    ],
)
def test_a_broken_server_is_never_a_failed_solve(url, fault, words):
    (model := build(url)).predict(XI)
    control(url, fault=fault)
    with pytest.raises(ServerLost, match=words):
        model.predict(2 * XI)


def test_nan_is_believed_only_if_it_belongs_to_the_state(url):
    (model := build(url, config={"wall": 1.0})).predict(XI)
    assert np.isnan(model.predict(XI + 1)).all()
    control(url, fault='{"output": [[null], [1, 2, 3]]}', lasting=1)
    np.testing.assert_allclose(model.predict(2 * XI), MATRIX @ (2 * XI))


def test_a_frozen_server_is_given_up(monkeypatch):
    with started_server() as url:
        patient, limited = build(url), build(url)
        patient.predict(XI)
        # Only now, as a loaded machine may take any time over the greeting.
        limited._server._settings = limited._server._settings.model_copy(update={"timeout": 0.2})
        control(url, fault="freeze")
        with pytest.raises(ServerLost, match=r"no answer within model\.timeout = 0.2 s"):
            limited.predict(XI)
        monkeypatch.setattr(client, "QUIET_SECONDS", 0.1)
        monkeypatch.setattr(client, "QUIET_ANSWERS", 1)
        with pytest.raises(ServerLost, match="silent"):
            patient.predict(XI)


def test_bad_input_is_named(url, closed_url, monkeypatch):
    for keys, words in [
        ({"url": closed_url}, "No UM-Bridge server answers at .*: Connection refused. Start"),
        ({"url": "http://"}, "is not an address"),
        ({"name": "forwards"}, "Did you mean forward?"),
        ({"data": {"values": [1.0], "noise_sd": 1.0}}, r"gives 4 values .* has 1 observations"),
        ({"data": {"noise_sd": 1.0}}, "has none"),
        ({"fidelity": "coarse", "coarse_config": {"more_inputs": 1}}, "3 parameters .* and 4"),
        ({"config": {"more_inputs": "two"}}, r"does not tell the sizes .* model\.config"),
        ({"config": 1}, r"model\.config = 1 is not allowed"),
    ]:
        with pytest.raises(InputError, match=words):
            build(**{"url": url, **keys})
    with pytest.raises(InputError, match="3 parameters and"):
        sample(config_file(url), prior_mean=[0.0, 0.0], progress=False)
    monkeypatch.setitem(sys.modules, "requests", None)
    monkeypatch.delitem(sys.modules, "parallel_repcnld.problems.um_bridge.connection")
    with pytest.raises(InputError, match="pip install requests"):
        build(url)


@pytest.mark.slow
def test_a_run_keeps_its_steps_when_the_server_dies_and_resumes_bit_for_bit(url):
    before = control(url)
    sample(config_file(url), output="whole.h5", progress=False)
    evaluations, whole = control(url) - before, Result("whole.h5")

    def steps():
        return int(Result("cut.h5").totals["steps"][0])

    with started_server() as doomed:
        control(doomed, fault="die", after=evaluations - 20)
        words = ["run", config_file(doomed), "--output", "cut.h5", "--set", "parallel.ranks=[2,1]"]
        done = finish(start(["mpirun", "-n", 3, sys.executable, "-c", IMPATIENT, *words]))
    errors = done.stderr
    assert done.returncode == 1, errors
    assert errors.count("error:") == 1 and doomed in errors and "Traceback" not in errors
    # Had each rank of the group asked, the server would have died long before this.
    assert 20 < (saved := steps()) < 50

    control(url, fault="hang up", after=12)
    with pytest.raises(ServerLost):
        sample(config_file(url), output="cut.h5", resume=True, progress=False)
    assert saved < steps() < 50

    control(url, fault="hang up", after=5, lasting=2)
    sample(config_file(url), output="cut.h5", resume=True, progress=False)
    for name in ("posterior/xi", "hot/xi", "sample_stats/energy"):
        np.testing.assert_array_equal(draws("cut.h5", name), whole.read(name))
    _, failed, excluded = Result("cut.h5").totals["outcomes"].T
    assert not failed.any() and not excluded.any()


def test_a_field_at_points_reaches_the_server_as_its_values(url):
    model = build(url, name="forward")
    potential = potential_of(model, {"k": field(grid(3), sd=SD)}, DATA)
    assert slope_error(potential) < 1e-6
    with pytest.raises(InputError, match=r"The model has 3 parameters.* k has 4 points"):
        potential_of(model, {"k": field(grid(4))}, DATA)
