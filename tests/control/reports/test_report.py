"""The page, as text and in a browser."""

import base64
import html
import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import pytest

import lmigen
from lmigen import InputError, Noise, Result
from lmigen.cli import main
from lmigen.control.design.design_file import read_design
from lmigen.control.reports import page as report
from lmigen.control.reports import plot_alpha
from lmigen.control.results.formatting import rounded
from tests.control.reports.report_cases import BASE, case, recording

EXAMPLES = Path(__file__).parents[3] / "examples"
DESIGN = str(EXAMPLES / "suspension" / "exact.toml")
ALWAYS = {"plant", "poles", "recording", "residuals"}
LOOP = {"frequency", "step", "margins", "controller"}
PLOTS = {"hinf": ALWAYS | LOOP | {"channels", "alpha"}, "infeasible": ALWAYS}
# The page has no script and allows none, so a second page measures it through frames.
FRAMES = """<!DOCTYPE html><body><script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument;
  page.querySelectorAll("details").forEach(details => details.open = true);
  return {
    excess: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].filter(image => image.naturalWidth > 0).length,
    requests: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name),
  };
}));
</script>"""


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plot_alpha, "POINTS", {10: 5})
        for name in PLOTS:
            result = case(name)
            lmigen.report(replace(result, notes=("<img src=x> & " + "long" * 60,)), folder / f"{name}.html")
    return {name: folder / f"{name}.html" for name in PLOTS}


def images(path):
    found = re.findall(r'id="plot-(\w+)">\s*<img src="data:image/svg\+xml;base64,([^"]+)"', path.read_text("utf-8"))
    return {kind: ElementTree.fromstring(base64.b64decode(data)) for kind, data in found}


@pytest.mark.parametrize("name", PLOTS)
def test_the_page_has_the_verdict_and_its_plots(pages, name):
    result, text = case(name), html.unescape(pages[name].read_text("utf-8"))
    assert set(images(pages[name])) == PLOTS[name]
    assert bool(result.advice) == (name == "infeasible")
    assert all(sentence in text for sentence in (result.message, *result.advice))
    assert ("What is guaranteed" in text) == (name != "infeasible")
    if result.bound:
        assert f"less than {rounded(result.bound)} times" in text
        assert f"<td>{result.controller.D[0, 0]:.6g}</td>" in text


def test_users_text_stays_text_and_nothing_is_linked(pages):
    page = pages["hinf"].read_text("utf-8")
    assert "&lt;img src=x&gt; &amp;" in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page))
    assert "<script>alert(1)</script> $\\frac{$ 温度" in "".join(images(pages["hinf"])["recording"].itertext())


def test_in_chromium_the_page_is_quiet_offline_and_fits(pages, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    views = [(name, width) for name in pages for width in (320, 1280)]
    frames = (f'<iframe src="{pages[name].as_uri()}" width="{width}"></iframe>' for name, width in views)
    (tmp_path / "frames.html").write_text(FRAMES + "".join(frames), encoding="utf-8")
    flags = "--headless --no-sandbox --disable-gpu --allow-file-access-from-files --enable-logging=stderr --dump-dom"
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [browser, *flags.split(), *offline, f"--user-data-dir={tmp_path}", (tmp_path / "frames.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    # The page's own policy turns any attempt at a request into a message on the console.
    assert [line for line in done.stderr.splitlines() if "CONSOLE" in line] == []
    measured = json.loads(re.search(r"<body>(.*)</body>", done.stdout, re.DOTALL)[1])
    assert measured == [{"excess": 0, "images": len(PLOTS[name]), "requests": []} for name, _ in views]


def test_a_saved_result_says_that_it_lacks_the_recording(tmp_path):
    case("undecided").save(tmp_path / "result.json")
    lmigen.report(tmp_path / "result.json", tmp_path / "report.html")
    assert set(images(tmp_path / "report.html")) == {"plant", "poles"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "does not hold the recording" in page
    assert "none was ruled out" in page


def sections(path):
    found = re.findall(r'<section id="(\w+)">(.*?)</section>', path.read_text("utf-8"), re.DOTALL)
    return {name: html.unescape(text) for name, text in found}


def test_only_margins_are_marked_as_certified_and_only_with_a_controller(pages):
    parts = sections(pages["hinf"])
    assert re.findall(r'<td class="certified">([×≥≤n–])', parts["margins"]) == list("×≥n≥≤–")
    assert set(re.findall(r'<t[dh][^>]* class="(\w+)"', parts["steps"])) == {"sampled"}
    assert "Nothing in this section is certified" in parts["steps"]
    assert not {"margins", "steps"} & set(sections(pages["infeasible"]))


def test_a_pi_design_shows_its_gains_and_a_saved_one_needs_no_recording(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "picture", lambda plot: report.Picture("", ""))
    folder = shutil.copytree(EXAMPLES / "tracking", tmp_path / "heater")
    result = lmigen.synthesize(replace(read_design(folder / "design.toml"), structure="pi"))
    result.save(tmp_path / "result.json")
    lmigen.report(result, tmp_path / "fresh.html")
    (folder / "recording.csv").write_text("another file", encoding="utf-8")
    lmigen.report(tmp_path / "result.json", tmp_path / "saved.html")
    fresh, saved = sections(tmp_path / "fresh.html"), sections(tmp_path / "saved.html")
    assert (saved["margins"], saved["steps"]) == (fresh["margins"], fresh["steps"])
    assert f"Ti = {result.gains[0].ti:.6g} s" in fresh["gains"]
    assert f"against {rounded(result.full_bound)} at full order, so the structure costs" in fresh["gains"]
    assert "at full order (as stored" in saved["gains"]


def test_a_judged_controller_stands_beside_ours(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "picture", lambda plot: report.Picture("", ""))
    design = str(EXAMPLES / "tracking" / "design.toml")
    assert main(["judge", design, "--pid", "kp=4", "ti=8", "--out", str(tmp_path)]) == 0
    yours, ours = (sections(tmp_path / side / "report.html") for side in ("yours", "ours"))

    def row(text, name):
        return re.findall(r'<td class="(\w+)">([^<]*)', re.search(f">{name}</th>(.*)", text)[1])

    left, right = (row(page["margins"], "Phase margin") for page in (yours, ours))
    assert left != right
    assert row(yours["sides"], "Phase margin") == [left[0], right[0], left[1], right[1]]
    assert row(yours["sides"], "Overshoot") == [row(page["steps"], "Overshoot")[0] for page in (yours, ours)]
    assert "Kp = 4, Ti = 8 s" in yours["sides"]
    assert "reduced" not in yours["controller"]


def test_doubts_come_first_and_reach_the_certified_margins(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "picture", lambda plot: report.Picture("", ""))
    data = recording(0.05)
    data["y"][100:] *= 1.1
    result = lmigen.synthesize(replace(BASE, noise=Noise(confidence=0.95)), data)
    assert result.doubts
    lmigen.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert '<header class="warning">\n<p class="status">certified, but in doubt' in page
    assert "which failed their tests" in sections(tmp_path / "report.html")["margins"]


def test_an_altered_result_gets_no_report(tmp_path):
    with pytest.raises(InputError, match="altered"):
        lmigen.report(replace(case("hinf"), bound=0.1), tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_synth_writes_the_report_and_a_failing_one_loses_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(report, "picture", lambda plot: report.Picture("data:image/svg+xml;base64,PHN2Zy8+", "a plot"))
    assert main(["synth", DESIGN, "--out", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "certified"
    assert "frequency" in images(tmp_path / "report.html")
    (tmp_path / "result.json").unlink()
    monkeypatch.setattr(report, "picture", lambda plot: 1 / 0)
    assert main(["synth", DESIGN, "--out", str(tmp_path)]) == 0
    assert "no report: division by zero" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]
    assert Result.load(tmp_path / "result.json").status == "certified"


def test_a_notebook_shows_results_and_solutions_as_text():
    shown = replace(case("hinf"), notes=("<b>",))._repr_html_()
    assert shown.startswith("<strong>certified: H∞ bound")
    assert "note: &lt;b&gt;" in shown
    shown = lmigen.Solution(name="a<b", status="undecided", message="x & y")._repr_html_()
    assert "a&lt;b: undecided" in shown
    assert "x &amp; y" in shown
