import json
import shutil
from pathlib import Path

from parallel_repcnld.storage.result import Result


def test_the_array_runs_every_task_and_requeues_only_the_warned_one(cluster, tmp_path):
    arguments = ("--only", "mixture-1d", "--seeds", 1, "--steps", 200, "--folder", "my runs")
    shutil.copy(Path(__file__).with_name("hold_until_warned.py"), "hold.py")
    held = {"REPCNLD_LAUNCHER_OPTIONS": "python hold.py"}
    array = cluster.submit(tmp_path, "experiments", *arguments, options=(), **held)
    paths = [tmp_path / f"my runs/mixture-1d/{name}-seed1.h5" for name in ("pcnld", "repcnld")]
    # The last task is the one whose job id also names the whole array.
    last = array.task(1)
    last.wait_until(lambda: len(list(tmp_path.glob("held-*"))) == 2)
    last.warn()

    assert array.task(0).ending() == ("COMPLETED", 0), array.task(0).log
    assert last.ending() == ("COMPLETED", 1), last.log
    assert len(list(tmp_path.glob("slurm-*.out"))) == 2
    assert [Result(path).status for path in paths] == ["finished", "finished"]


def test_the_sweep_times_each_rank_count(cluster, tmp_path):
    job = cluster.submit(tmp_path, "scaling", "--problem=permeability", "--cells=8", "--rounds=1")

    assert job.ending() == ("COMPLETED", 0), job.log
    folder = tmp_path / f"results/scaling-{job.name}"
    points = json.loads((folder / "scaling.json").read_text())["points"]
    assert [point["ranks"] for point in points] == [1, 2]
    assert "| ranks |" in (folder / "scaling.md").read_text()
    assert (folder / "scaling.png").read_bytes().startswith(b"\x89PNG")
