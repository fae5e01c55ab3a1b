"""In a real browser, a click on the plot of a map draws the orbit that `iterate` gives."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import maps
from pulselock.answers.answer import Answer
from pulselock.report import page
from pulselock.report.figures.maps import cobweb
from references import HENON, LOGISTIC, depressing, line_map

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH")

ODD = "</script><b>$x$"
MAPS = {
    "chaos": LOGISTIC,
    "circle": line_map("x + 0.38 + 0.1*sin(2*pi*x)", circles=["x"]),
    # The jump is far too small to be seen in a table of values.
    "jump": line_map("x/2 + 0.4 + 0.0001*(x >= 0.3)"),
    "hole": line_map("sqrt(x - 0.3)"),
    "plane": HENON,
    "torus": maps.FormulaMap(
        {"x": "x + 0.3 + 0.05*sin(2*pi*y)", "y": "y + 0.41"},
        within={"x": (0, 1), "y": (0, 1)},
        circles=["x", "y"],
    ),
    "pair": depressing(5.35),
    "named": maps.FunctionMap(lambda x: x / 2, within={ODD: (0, 1)}),
}
CLICKS = {1: [[0.11], [0.52], [0.87]], 2: [[0.55, 0.55], [0.3, 0.7], [0.03, 0.9], [0.95, 0.9]]}
TYPED = {"jump": [[0.29999], [0.30001], [0.3]], "hole": [[0.30001], [0.29999]]}
# A click goes to whatever lies over a place in the image, as a user's would.
DRIVER = """<script>
const found = [...document.querySelectorAll("figure.orbits")].map((figure, index) => {
  const all = (selector) => [...figure.querySelectorAll(selector)];
  const orbit = () => ({
    points: all("tbody tr").map((row) => [...row.cells].slice(1).map((x) => +x.textContent)),
    status: all("output")[0].textContent,
    path: all(".links")[0].getAttribute("d"),
  });
  const clicked = plans[index].clicks.map(([x, y]) => {
    figure.scrollIntoView();
    const box = all("img")[0].getBoundingClientRect();
    const at = { clientX: box.left + x * box.width, clientY: box.bottom - y * box.height };
    const target = document.elementFromPoint(at.clientX, at.clientY);
    target.dispatchEvent(new MouseEvent("click", { ...at, bubbles: true }));
    return orbit();
  });
  all("svg")[0].dispatchEvent(new KeyboardEvent("keydown", { key: "ArrowLeft" }));
  const keyed = orbit();
  const typed = plans[index].typed.map(([x]) => {
    all("input")[0].value = x;
    all("input")[0].dispatchEvent(new Event("input"));
    return orbit();
  });
  return { clicked, keyed, typed };
});
document.body.textContent = JSON.stringify(found);
</script>"""


def in_chromium(file):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --window-size=900,1000"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    line = [CHROMIUM, *flags.split(), f"--user-data-dir={file.parent / 'profile'}", file.as_uri()]
    dom = subprocess.run(line, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search("<body>(.*?)</body>", dom, re.DOTALL)[1]))


def windows(map):
    return np.array([[c.low, c.high] for c in map.coordinates]).T


def starts(map):
    low, high = windows(map)
    return low + (high - low) * np.array(CLICKS[len(low)])


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    pictures = [cobweb(name, map, starts(map)[0]) for name, map in MAPS.items()]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "pictures_of", lambda result: pictures)
        texts = dict.fromkeys(("title", "command_line", "settings"), "")
        page.write_report(folder, Answer(["Maps."], {}), format="png", **texts)
    plans = []
    for picture in pictures:
        to_image = picture.figure.axes[0].transData - picture.figure.transFigure
        clicks = to_image.transform(starts(picture.map)[:, [0, -1]]).tolist()
        plans.append({"clicks": clicks, "typed": TYPED.get(picture.name, [])})
    file = folder / "report.html"
    driver = f"<script>const plans = {json.dumps(plans)};</script>{DRIVER}</body>"
    file.write_text(file.read_text("utf-8").replace("</body>", driver), "utf-8")
    return dict(zip(MAPS, in_chromium(file), strict=True))


def assert_true_orbit(map, orbit, error):
    points = np.array(orbit["points"])
    true = maps.iterate(map, points[0], steps=40)
    assert len(points) <= len(true)
    assert map.distance(points, true.points[: len(points)]).max() <= error
    return true


@pytest.mark.parametrize("name", MAPS)
def test_a_click_draws_the_orbit_from_there(drawn, name):
    map, orbits = MAPS[name], drawn[name]["clicked"]
    for start, orbit in zip(starts(map), orbits, strict=True):
        # A click falls on a whole pixel, of some 400 along an axis.
        assert map.distance(np.array(orbit["points"][0]), start) < 1 / 300
        # Only chaos uses up the error that the caption allows. The list has six digits.
        assert_true_orbit(map, orbit, 2e-3 if name in ("chaos", "plane") else 1e-5)
    if name not in ("chaos", "hole"):
        assert max(len(orbit["points"]) for orbit in orbits) == 41


def test_the_line_is_a_cobweb(drawn):
    orbit = drawn["circle"]["clicked"][0]
    x = np.repeat(maps.iterate(MAPS["circle"], orbit["points"][0], steps=40)["x"], 2)
    corners = np.array(re.findall(r"[-\d.]+", orbit["path"]), dtype=float).reshape(-1, 2) / 1000
    assert_allclose(corners, np.c_[x[:-1], 1 - x[1:]], atol=1e-5)


def test_no_link_crosses_a_seam(drawn):
    orbit = drawn["torus"]["clicked"][0]
    wrapped = (np.diff(orbit["points"], axis=0) < 0).any(axis=1)
    assert re.findall("[ML]", orbit["path"])[1:] == np.where(wrapped, "M", "L").tolist()


def test_chaos_ends_before_it_goes_wrong(drawn):
    # An error of 1e-11 doubles with each step, and so reaches 2e-3 in about 28.
    for orbit in drawn["chaos"]["clicked"]:
        assert 20 < len(orbit["points"]) < 35
        assert "too finely" in orbit["status"]


def test_nothing_is_interpolated_across_a_jump(drawn):
    below, above, on = drawn["jump"]["typed"]
    assert_allclose([below["points"][1], above["points"][1]], [[0.549995], [0.550105]], atol=1e-6)
    assert (on["points"], "jump" in on["status"]) == ([[0.3]], True)


def test_an_orbit_ends_where_the_map_does(drawn):
    beside, inside = drawn["hole"]["typed"]
    assert_allclose(beside["points"], [[0.30001], [1e-5**0.5]], atol=1e-6)
    assert (len(inside["points"]), "no finite value" in inside["status"]) == (1, True)
    orbit = drawn["pair"]["clicked"][2]
    true = assert_true_orbit(MAPS["pair"], orbit, 1e-5)
    assert (len(orbit["points"]), bool(true.stopped)) == (len(true), True)
    assert true.stopped in orbit["status"]
    assert "left the plot" in drawn["plane"]["clicked"][3]["status"]


def test_a_key_moves_the_start_and_a_name_stays_text(drawn):
    last, keyed = drawn["named"]["clicked"][-1], drawn["named"]["keyed"]
    assert keyed["points"][0][0] == pytest.approx(last["points"][0][0] - 0.02)
    assert f"{ODD} = " in keyed["status"]
