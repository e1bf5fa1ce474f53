"""The profile's reader, its model against the images of two layers, and its whole command."""

import runpy
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from support import EXAMPLES, finish, repcnld, start

from parallel_repcnld import InputError, read_field
from parallel_repcnld.analysis.report.field import Wishes, read_fields
from parallel_repcnld.analysis.summary import summarize
from parallel_repcnld.pde import Field, MaternField
from parallel_repcnld.storage.result import EnsembleResult

SCRIPT = EXAMPLES / "resistivity" / "invert.py"
CLEAN = "4# electrodes\n#x z\n0 1\n2 1\n4 2\n6 1\n2# data\n#a b m n R\n1 4 2 3 1.5\n1 0 2 3 2\n0\n"


@pytest.fixture
def names(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPT.parent)
    yield runpy.run_path(str(SCRIPT))
    del sys.modules["ground"], sys.modules["survey_file"]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "\ufeff# a title\n\n" + CLEAN.replace(" ", "\t").replace("\n", " \r\n"),
        "4\n# X Y Z\n0 0 1\n2 0 1 # a rock\n4 0 2\n6 0 1\n2\n# r N m b a\n1.5 3 2 4 1\n2 3 2 0 1",
    ],
)
def test_files_as_they_are_saved(names, text):
    Path("line.ohm").write_bytes(text.encode())
    electrodes, columns = names["read_survey"]("line.ohm")
    assert electrodes.tolist() == [[0, 1], [2, 1], [4, 2], [6, 1]]
    assert [columns[each].tolist() for each in "abr"] == [[1, 1], [4, 0], [1.5, 2]]


@pytest.mark.parametrize(
    "old, new", [("2# data", "5"), ("1 4 2", "1 5 2"), (" R", " U"), ("#x z", "")]
)
def test_a_faulty_file_is_refused(names, old, new):
    Path("line.ohm").write_text(CLEAN.replace(old, new))
    with pytest.raises(ValueError, match=r"need|not among"):
        names["read_survey"]("line.ohm")


def test_three_arrays_over_two_layers(names, monkeypatch):
    abmn = np.array([[3, 12, 6, 9], [6, 9, 7, 8], [4, 3, 8, 9], [2, -1, 10, 11]])
    line = names["Line"](np.c_[2.0 * np.arange(16), np.zeros(16)], abmn)
    depth, contrast, order = 0.8 * (1 + 1.12 + 1.12**2), 0.6, np.arange(1, 200)  # a row of nodes

    def layers(mesh, **_):
        return Field(fd.FunctionSpace(mesh, "DG", 0), lambda at: 1.0 * (at[:, 1:] < -depth))

    monkeypatch.setattr(sys.modules["ground"], "MaternField", layers)
    model = line.model(line.mesh(fd.COMM_SELF))
    found = model.predict([np.log((1 - contrast) / (1 + contrast))]) - model.predict([0.0])
    gaps = 2.0 * abs(line.sources - line.sensors)[..., None]
    potentials = 1 / gaps[..., 0] + 2 * (contrast**order / np.hypot(gaps, 2 * order * depth)).sum(
        -1
    )
    assert found == pytest.approx(np.log((line.weights * potentials).sum(axis=1) / np.pi), abs=0.03)
    assert found.max() > 0.5


def test_a_box_that_would_give_stripes_is_warned_of():
    mesh = fd.UnitSquareMesh(4, 4, comm=fd.COMM_SELF)
    with pytest.warns(UserWarning, match="in stripes.*`detail`"):
        MaternField(mesh, 5, lengths=0.1, box=[(0.4, 0.6), (0.8, 1)])
    with pytest.raises(InputError, match="its mesh lies in"):
        MaternField(mesh, lengths=0.1, detail=[(4, 6), (0, 1)])


def test_the_simulated_survey_gets_a_first_section():
    settings = '"output.wall_seconds": left'
    script = SCRIPT.read_text().replace(settings, '"sampler.solves": 4600')
    assert "4600" in script  # a budget, as a wall time would depend on the machine
    code = f"import sys; sys.path.append({str(SCRIPT.parent)!r})\n{script}"
    done = finish(start([sys.executable, "-c", code, "out.h5"]))
    assert done.returncode == 0, done.stderr
    summary = summarize("out.h5")
    assert summary.ensemble.method == "fits" and 0.7 < summary.ensemble.rms_residual < 1.3
    with pytest.warns(UserWarning, match="approximate"):
        shallow, deep = read_field("out.h5", "log_sigma").draws([[26, -1], [26, -12]])[0].std(0)
    assert shallow < 0.6 * deep and 2.5 < summary.parameters[2].mean < 10
    seen, whole = (
        read_fields(EnsembleResult("out.h5"), Wishes(each))[0].view for each in (None, "whole")
    )
    assert seen.limits[0].tolist() == [-2, 54] and whole.limits is None
    assert len(seen.cells) < len(whole.cells)
    assert "holds no cell" in repcnld("report", "out.h5", "--crop", 0, 1, 5, 9, status=2).stderr
