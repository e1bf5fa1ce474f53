"""Connections to a server with few threads: kept, shared, dropped and made again."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from pooled_server import PooledServer

from parallel_repcnld.config.load import load_config
from parallel_repcnld.errors import ServerLost
from parallel_repcnld.problems.catalogue import make_problem
from parallel_repcnld.problems.um_bridge import server as client

pytest.importorskip("requests")
XI, ALONE = np.array([0.3, -1.1]), SimpleNamespace(rank=0, size=1)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with PooledServer(threads=2) as started:
        yield started


@pytest.fixture
def pauses(monkeypatch):
    """Notes the pauses between attempts in place of making them."""
    clock = SimpleNamespace(monotonic=time.monotonic, sleep=(noted := []).append)
    monkeypatch.setattr(client, "time", clock)
    return noted


def problem(server):
    data = {"values": [0.0, 0.0], "noise_sd": 1.0}
    config = load_config({"model": {"url": server.url}, "data": data})
    return make_problem(config, MPI.COMM_SELF)


def build(server):
    return problem(server).build(ALONE, "fine")


def test_requests_share_a_connection(server):
    model = build(server)
    for scale in range(100):
        assert np.array_equal(model.predict(scale * XI), scale * XI)
    assert len(server.connections) < 20  # one, unless this machine keeps the test waiting


def test_ranks_that_wait_for_each_other_do_not_keep_each_other_out(server):
    models, step = [build(server) for _ in range(5)], threading.Barrier(5, timeout=60)

    def rank(model):
        for _ in range(3):
            step.wait()
            assert np.array_equal(model.predict(XI), XI)

    with ThreadPoolExecutor(5) as ranks:
        try:
            list(ranks.map(rank, models, timeout=60))
        finally:
            server.server_close()


def test_a_server_with_no_thread_free_is_waited_for(server, monkeypatch):
    models, late = [build(server) for _ in range(3)], problem(server)
    for model in models:
        model.predict(XI)
    monkeypatch.setattr(client, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr(client, "QUIET_ANSWERS", 0)
    server.faults, doubts = ["hold", "hold"], threading.Semaphore(0)
    with ThreadPoolExecutor(4) as ranks, warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda text, *_: "may be busy" in str(text) and doubts.release()
        answers = [ranks.submit(model.predict, XI) for model in models]
        for _ in range(2):
            assert server.held.acquire(timeout=60)
        answers.append(ranks.submit(lambda: late.build(ALONE, "fine").predict(XI)))
        for answer in answers:
            answer.add_done_callback(lambda _: doubts.release())
        for _ in answers:  # until each has run out of patience
            assert doubts.acquire(timeout=60)
        server.gate.set()
        assert all(np.array_equal(answer.result(60), XI) for answer in answers)


@pytest.mark.parametrize("fault", ["hang up", "cut short", "busy"])
def test_a_failed_request_is_made_again_after_a_growing_pause(server, pauses, fault):
    server.faults = [fault]
    model = build(server)
    server.faults = [fault] * 4
    assert np.array_equal(model.predict(XI), XI)
    assert len(pauses) == 5 and pauses[0] == pauses[1] and (np.diff(pauses[1:]) > 0).all()


def test_a_server_may_start_again_but_one_that_stays_away_is_lost(server, pauses):
    model = build(server)
    server.server_close()
    with pytest.raises(ServerLost, match=r"Connection refused\. Start it again"):
        model.predict(XI)
    assert 10 < sum(pauses) < 20
    again = []
    client.time.sleep = lambda pause: (
        pause > 1 and not again and again.append(PooledServer(2, server.server_port))
    )
    answer = model.predict(XI)
    again[0].server_close()
    assert np.array_equal(answer, XI)
