"""The report as Chromium lays it out."""

import html
import json
import os
import re
import shutil

import numpy as np
import pytest
from analysis.synthetic import autoregressive, linear_field, write_run
from support import finish, start

from parallel_repcnld.analysis.report import write_report

BROWSERS = os.environ.get("REPCNLD_BROWSER") or "chromium chromium-browser google-chrome"
BROWSER = next(filter(None, map(shutil.which, [BROWSERS, *BROWSERS.split()])), None)
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not BROWSER, reason="Chromium is not on the path or in REPCNLD_BROWSER"),
]

NAME = "<img src=x onerror=alert(1)><b>" + "long" * 30 + ".h5"
PHONE, LAPTOP = 360, 1280
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
# The report allows no script, so this page holds it in frames and measures it from outside.
PROBE = """<body><script>
function measure(frame) {
  const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
  const shown = query => all(query).filter(each => each.checkVisibility());
  const atFirst = {
    text: page.body.innerText,
    headings: shown("h2").map(each => each.innerText),
    firstPicture: shown("img")[0].getBoundingClientRect().top,
  };
  all("details").forEach(each => { each.open = true; });
  return {
    ...atFirst,
    unfolded: page.body.innerText,
    loaded: all("img").map(each => each.complete && each.naturalWidth > 0),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    deadLinks: all("a").filter(each => !page.querySelector(each.hash)).length,
    injected: all("b, [onerror]").length,
  };
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(measure);
  document.body.textContent = JSON.stringify(found);
};
</script>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root, xi = tmp_path_factory.mktemp("browser"), autoregressive((2, 600, 2))
    observed = {"values": np.zeros(2), "noise_sd": np.ones(2)}
    path = write_run(
        root / NAME, xi, constants=linear_field(), observed=observed, predictions=xi, problem=NAME
    )
    return write_report([path], root / "report", above=0.5, scale="2 * x").parent


@pytest.fixture(scope="module")
def windows(folder):
    frames = (f'<iframe src="index.html" width={each}></iframe>' for each in (PHONE, LAPTOP))
    (folder / "probe.html").write_text(PROBE + "".join(frames))
    flags = [*FLAGS.split(), *["--no-sandbox"] * (os.geteuid() == 0)]
    flags += [f"--user-data-dir={folder / 'profile'}", "--host-resolver-rules=MAP * ~NOTFOUND"]
    done = finish(start([BROWSER, *flags, (folder / "probe.html").as_uri()]))
    found = re.search(r"<body>(\[.*\])</body>", done.stdout, re.DOTALL)
    assert found, done.stderr
    return dict(zip((PHONE, LAPTOP), json.loads(html.unescape(found[1])), strict=True))


def test_every_picture_loads_and_every_link_leads_somewhere(windows, folder):
    assert windows[LAPTOP]["loaded"] == [True] * len(list(folder.glob("*.png")))
    assert not windows[LAPTOP]["deadLinks"]


def test_the_maps_for_a_paper_show_at_once(windows, folder):
    assert {"sd-ratio", "above-probability"} <= {each.stem for each in folder.glob("*.png")}
    for caption in "over its prior's", "The probability that 2 * x, x = the field exceeds 0.5":
        assert caption in windows[PHONE]["text"]


def test_nothing_sticks_out_of_a_narrow_window(windows):
    assert windows[PHONE]["overflow"] == 0


def test_names_stay_text(windows):
    assert not windows[LAPTOP]["injected"] and NAME in windows[LAPTOP]["text"]


def test_it_opens_with_the_answer(windows):
    page = windows[LAPTOP]
    assert "onverged" in page["headings"][0]
    assert page["headings"][1:] == ["Maps", "Fit to the data", "Contents of the rest"]
    assert page["firstPicture"] < 600
    for bookkeeping in "xi[0]", "ESS per second":
        assert bookkeeping in page["unfolded"] and bookkeeping not in page["text"]
    assert f"1: {NAME}" not in page["unfolded"]
