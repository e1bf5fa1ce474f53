import re
from pathlib import Path

from jobs.private_cluster import running_cluster, wait_for


def daemons(cluster):
    return re.findall(r"process (\d+)", cluster.control("status").stdout)


def is_alive(process):
    try:
        return bool(Path(f"/proc/{process}/cmdline").read_bytes())
    except OSError:
        return False


def test_it_listens_on_loopback_only(cluster):
    owners = [f"pid={process}," for process in daemons(cluster)]
    sockets = cluster.run("ss", "-Hltunp").stdout.splitlines()
    addresses = [line.split()[4] for line in sockets if any(owner in line for owner in owners)]
    assert len(addresses) == 2
    assert all(address.startswith("127.") for address in addresses)


def test_a_second_start_is_refused(cluster):
    before = daemons(cluster)
    assert "already runs" in cluster.control("start", check=False).stderr
    assert daemons(cluster) == before


def test_stop_ends_its_own_daemons_and_jobs_only(cluster, tmp_path):
    with running_cluster() as other:
        record = tmp_path / "process"
        other.run("sbatch", "--ntasks=4", "--wrap=echo $$ >process; exec sleep 300", cwd=tmp_path)
        wait_for(lambda: record.exists() and record.read_text())
        processes = [*daemons(other), record.read_text().strip()]
        assert list(map(is_alive, processes)) == [True] * 4

        other.control("stop")
        wait_for(lambda: not any(map(is_alive, processes)), seconds=100)  # the job would last 300
        assert other.control("status", check=False).returncode == 1
    assert list(map(is_alive, daemons(cluster))) == [True] * 3
