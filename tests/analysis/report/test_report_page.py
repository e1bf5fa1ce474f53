import base64
from html.parser import HTMLParser
from pathlib import Path

import meshio
import numpy as np
import pytest
from analysis.synthetic import (
    autoregressive,
    draws_of_two_modes,
    linear_field,
    two_modes,
    write_run,
)
from scipy.stats import norm

from parallel_repcnld.analysis.report import write_report
from parallel_repcnld.analysis.report.figures import fields, truth
from parallel_repcnld.analysis.report.runs import distinct_labels, load_runs
from parallel_repcnld.errors import InputError
from parallel_repcnld.storage.result import Result

MARKUP = "<script>alert(1)</script>"
# Invalid as mathtext, so drawing it as such raises.
AWKWARD_NAME = "_<u>$^^$ 试.h5"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    xi = autoregressive((2, 300, 2))
    ellipse = {"ellipse_center": [0.5, 0.3], "ellipse_axes": [0.1, 0.2]}
    paths = [
        write_run(root / AWKWARD_NAME, xi, constants=linear_field(3), problem=MARKUP),
        write_run(root / "b.h5", xi + 4, constants={**two_modes(2), **ellipse}, layout=MARKUP),
        write_run(root / "c.h5", xi[:, :0], constants=linear_field(), status="running"),
    ]
    return write_report(paths, root / "new" / "report").parent


@pytest.mark.slow
def test_the_page_embeds_every_figure_and_requests_nothing(folder):
    assert {path.stem for path in folder.glob("*.png")} == {
        *("density", "ellipse", "true-field", "field-moments", "energy-autocorrelation"),
        *("ess", "time", "marginals-1", "marginals-2", "traces-1", "traces-2", "sd-ratio"),
    }
    links = [link for link in Page(folder / "index.html").links if not link.startswith("#")]
    assert all(link.startswith("data:") for link in links)
    embedded = {base64.b64decode(link.partition(",")[2]) for link in links}
    assert {path.read_bytes() for path in folder.glob("*.png")} <= embedded


def test_users_text_stays_text(folder):
    page = Page(folder / "index.html")
    assert not {"script", "u"} & page.tags
    assert page.text.count(MARKUP) == 2
    assert AWKWARD_NAME in page.text


def test_the_advice_comes_first(folder):
    text = Page(folder / "index.html").text
    assert text.index("Not converged") < text.index("missed part") < text.index("Overview")


def test_fields_are_written_for_paraview(folder):
    sampled, unsampled = (meshio.read(folder / f"field-{run}.vtu").cell_data for run in (1, 3))
    assert set(sampled) == {
        f"log_kappa_{name}" for name in ("true", "mean", "sd", "skewness", "sd_ratio")
    }
    assert set(unsampled) == {"log_kappa_true"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_constant_chain_is_reported_without_warnings(tmp_path):
    constants = {**linear_field(), **two_modes(2)}
    path = write_run(tmp_path / "run.h5", np.full((1, 400, 2), 0.1), constants=constants)
    assert "never change" in Page(write_report([path], tmp_path)).text
    assert not meshio.read(tmp_path / "field-1.vtu").cell_data["log_kappa_skewness"][0].any()


def test_the_drawn_densities_are_the_mixture(tmp_path):
    path = write_run(tmp_path / "run.h5", draws_of_two_modes((1, 20_000, 1)), constants=two_modes())
    (plot,) = truth.densities(load_runs([Result(path)]))
    (x, exact), (_, estimate) = (line.get_data() for line in plot.figure.axes[0].lines)
    assert exact == pytest.approx(0.4 * norm.pdf(x, -4) + 0.6 * norm.pdf(x, 4))
    # The estimate's standard error at the peak is 0.005, and its bias 0.002.
    assert estimate == pytest.approx(exact, abs=0.022)


def test_runs_share_colour_scales(tmp_path):
    xi, constants = autoregressive((1, 50, 2)), linear_field()
    paths = [write_run(tmp_path / f"{size}.h5", size * xi, constants=constants) for size in (1, 5)]
    runs = load_runs([Result(path) for path in paths])
    (plot,) = (each for each in fields.maps(runs) if each.name == "field-moments")
    expected = runs[0].fields[0].values["sd"].min(), runs[1].fields[0].values["sd"].max()
    assert [plot.figure.axes[index].collections[0].get_clim() for index in (1, 4)] == [expected] * 2


def test_equal_file_names_get_distinct_labels():
    paths = map(Path, ["a/run.h5", "b/run.h5", "b/other.h5", "a/run.h5"])
    assert distinct_labels(list(paths)) == ["a/run.h5", "b/run.h5", "other.h5", "a/run.h5 (2)"]


def test_bad_paths_name_cause_and_remedy(tmp_path):
    path = write_run(tmp_path / "run.h5", np.zeros((1, 0, 1)))
    with pytest.raises(InputError, match=r"it is a file.*--output"):
        write_report([path], path)
    with pytest.raises(InputError, match="no result file"):
        write_report([path, tmp_path / "absent.h5"], tmp_path / "report")
    assert not (tmp_path / "report").exists()
