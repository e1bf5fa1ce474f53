"""The real mf6, on the example and on the Freyberg model."""

import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from support import EXAMPLES, SHARED

from parallel_repcnld import sample
from parallel_repcnld.config.load import load_config
from parallel_repcnld.problems.catalogue import make_problem

FREYBERG = SHARED / "freyberg"


@pytest.fixture(autouse=True)
def _mf6(monkeypatch):
    beside = Path(os.environ.get("REPCNLD_STACK", "/nonexistent"), "modflow", "bin")
    monkeypatch.setenv("PATH", f"{os.environ['PATH']}{os.pathsep}{beside}")
    if not shutil.which("mf6"):
        pytest.skip("mf6 is not on the path; scripts/setup-modflow gets it from conda-forge")


def by_darcy_s_law(west, east, recharge, pumping):
    resistances = 0.05 / np.repeat([west, east], 5)  # of half a cell
    flows = 1e4 * recharge * np.arange(9, 0, -1) - pumping * (np.arange(9) < 7)
    return 10 + np.cumsum(flows * (resistances[:-1] + resistances[1:]))[[1, 4, 8]]


def test_the_example_s_members_follow_darcy_s_law(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_case.py", "case"])
    runpy.run_path(str(EXAMPLES / "modflow" / "make_case.py"), run_name="__main__")
    with pytest.warns(UserWarning, match="approximate"):
        run = sample("case/case.pst", solves=100, progress=False)
    members = np.transpose([run.ensemble[each][0] for each in ("k_west", "k_east", "recharge")])
    today = np.array([by_darcy_s_law(*each, 0) for each in members])
    assert run.ensemble_stats["prediction"].values[0] == pytest.approx(today, rel=1e-5)
    later = [by_darcy_s_law(*each, 40)[-1] for each in members]
    assert run.ensemble["h10_pumped"].values[0] == pytest.approx(later, rel=1e-5)
    assert today.mean(axis=0) == pytest.approx(run.observed_data["values"].values, abs=0.3)


@pytest.mark.skipif(not FREYBERG.is_dir(), reason="the Freyberg model is not beside the checkout")
def test_freyberg_is_written_and_read_as_pyemu_does():
    pyemu = pytest.importorskip("pyemu")
    problem = make_problem(load_config(FREYBERG / "freyberg6_run.pst"), MPI.COMM_SELF)
    prior, model = problem.prior(None, None), problem.build(MPI.COMM_SELF, "fine")
    xi = prior.colour(np.random.default_rng(0).normal(size=8175))
    ours = dict(zip(problem.readings.places, model.predict(xi), strict=True))
    ours |= zip(*model.program.packs.values(), *model.quantities(xi).values(), strict=True)
    shutil.copytree(work := model._workplace.folder, "theirs")
    case = pyemu.Pst("theirs/freyberg6_run.pst")
    assert case.process_output_files("theirs").obsval.to_dict() == ours and len(ours) == 1025

    names = [name for each in prior.variables for name in each.labels]
    case.parameter_data.loc[names, "parval1"] = xi
    values = case.parameter_data.eval("parval1 * scale + offset")
    for template, written in zip(case.template_files, case.input_files, strict=True):
        pyemu.pst_utils.write_to_template(values, f"theirs/{template}", written)
        for own, other in zip(
            *(p.read_text().split() for p in (work / written, Path(written))), strict=True
        ):
            assert own == other or f"{float(own):.6E}" == other or f"{float(own):.3E}" == other
    sd = np.sqrt(
        pyemu.Cov.from_parameter_data(case).x.ravel()[case.parameter_data.index.get_indexer(names)]
    ) * np.log(10)
    assert np.concatenate(
        [np.full(e.size, e.prior["log_sd"]) for e in prior.variables]
    ) == pytest.approx(sd)
