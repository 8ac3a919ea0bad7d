"""What someone writes into a saved result is never handed on as certified."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import lmigen
from lmigen.control.reports import page as report
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.claims import HAD_WARNINGS, NO_CHECKSUM
from lmigen.control.results.formatting import rounded
from tests.control.export.designs import design, recording, result
from tests.control.reports.report_cases import case

FIGURE = "0.012345"
CLAIM = f"The norm is below {FIGURE}."
EDITS = {"message": CLAIM, "solver": CLAIM, "trace": ()}
EDITS |= dict.fromkeys(["notes", "warnings", "advice"], (CLAIM,))
EDITS |= dict.fromkeys(["gap", "full_bound", "confidence"], float(FIGURE))
MARK = "not checked again"


def saved(found, folder, **edits):
    """Sealed anew, since anyone can compute a hash."""
    found = replace(found, **edits)
    with_checksums(found).save(folder / "result.json")
    return folder / "result.json"


def exported(source, folder, to, **options):
    """The text of each file, and the notes."""
    written = lmigen.export_as(source, to, folder / f"out.{to}", **options)
    read = {"c": lambda path: path.read_text(), "npz": lambda path: dict(np.load(path)), "mat": loadmat}[to]
    return [" ".join(str(read(path)).replace("\n *", "").split()) for path in written.files], written.notes


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_picture", lambda subject, kind: report.Picture("", ""))

    def text(source):
        lmigen.report(source, tmp_path / "report.html")
        return html.unescape((tmp_path / "report.html").read_text("utf-8"))

    return text


@pytest.mark.parametrize(("to", "options"), [("c", {}), ("c", {"precision": "float"}), ("npz", {}), ("mat", {})])
def test_stored_text_and_estimates_reach_no_file(tmp_path, to, options):
    texts, notes = exported(saved(result(), tmp_path, **EDITS), tmp_path, to, **options)
    assert not any(FIGURE in text for text in texts)
    assert any(f"below {rounded(result().bound)}" in text and HAD_WARNINGS in text for text in texts)
    assert f"Stored warning: {CLAIM}" in notes
    if to == "c":
        assert lmigen.certify(tmp_path / "out.c" / "controller.json").status == "certified"


def test_a_result_without_warnings_is_not_flagged(tmp_path):
    texts, _ = exported(saved(result(), tmp_path, warnings=()), tmp_path, "c")
    assert not any(HAD_WARNINGS in text for text in texts)


def test_a_goal_with_no_bound_exports_none(tmp_path):
    lmigen.export_as(saved(result("stabilize"), tmp_path, bound=float(FIGURE)), "npz", tmp_path / "k.npz")
    assert np.isnan(np.load(tmp_path / "k.npz")["bound"])


def test_a_stored_probability_is_marked(tmp_path, page):
    source = saved(lmigen.synthesize(design(noise=lmigen.Noise(confidence=0.95)), recording()), tmp_path)
    assert re.search(f"95%.*{MARK}", exported(source, tmp_path, "npz")[0][0])
    assert re.search(f"95%.*{MARK}", page(source).partition("</header>")[0], re.DOTALL)


@pytest.mark.parametrize("name", ["hinf", "infeasible", "undecided"])
def test_the_page_marks_what_is_only_stored(tmp_path, page, name):
    found = case(name)
    assert MARK not in page(found)
    text = page(saved(found, tmp_path, **EDITS))
    parts = [part for part in re.split("<section|<header", text) if FIGURE in part]
    assert len(parts) == 4 + (name == "undecided")
    assert all(MARK in part.partition(FIGURE)[0] for part in parts)
    assert (found.message in text) == (name != "undecided")


def test_an_undecided_result_shows_no_evidence(tmp_path, page):
    proved = lmigen.synthesize(design(), recording(), prove_optimal=True)
    assert "proved for every α" in page(proved)
    stored = proved.to_dict() | {"status": "undecided", "message": "", "alpha": None}
    (tmp_path / "result.json").write_text(json.dumps(stored))
    text = page(tmp_path / "result.json")
    assert "proved for every α" not in text and rounded(proved.bound) not in text


def test_a_plot_does_not_draw_an_edited_bound():
    with pytest.raises(lmigen.InputError, match="does not pass lmigen certify"):
        lmigen.plot(replace(case("hinf"), bound=float(FIGURE)))


@pytest.fixture(scope="module")
def warned():
    found = lmigen.synthesize(design(noise=lmigen.Noise(confidence=0.5)), recording())
    assert found.status == "certified" and found.warnings
    return found


def written(stored, folder):
    (folder / "result.json").write_text(json.dumps(stored))
    return folder / "result.json"


@pytest.mark.parametrize(
    "edit",
    [
        lambda stored: stored.update(warnings=[]),
        lambda stored: stored.update(confidence=0.999),
        lambda stored: stored["design"]["noise"].update(confidence=0.999),
        lambda stored: stored["design"].update(noise={"rms": 10.0}),
    ],
)
def test_an_edited_assumption_reaches_no_export_and_no_report(warned, tmp_path, page, edit):
    stored = warned.to_dict()
    assert lmigen.certify(written(stored, tmp_path)).status == "certified"
    edit(stored)
    source = written(stored, tmp_path)
    assert lmigen.certify(source).status == "rejected"
    for use in (page, lmigen.to_control, lambda source: exported(source, tmp_path, "c")):
        with pytest.raises(lmigen.InputError, match="noise bound, its confidence or a warning was altered"):
            use(source)


def test_assumptions_without_a_seal_are_marked_and_never_gain_one(warned, tmp_path, page):
    assert NO_CHECKSUM not in exported(warned, tmp_path, "npz")[0][0]
    stored = warned.to_dict() | {"warnings": []}
    del stored["assumptions_seal"]
    source = written(stored, tmp_path)
    assert "whether there were warnings" in page(source).partition("</header>")[0]
    assert any(NO_CHECKSUM in text for text in exported(source, tmp_path, "c", precision="float")[0])
    assert NO_CHECKSUM in exported(tmp_path / "out.c" / "controller.json", tmp_path, "npz")[0][0]


def test_a_signal_added_to_the_stored_design_is_noticed(tmp_path):
    stored = result().to_dict()
    stored["design"]["data"]["disturbances"] = [*stored["design"]["data"].get("disturbances", []), "ambient"]
    stored["design"]["performance"]["inputs"] = list(result().design.input_names)
    (tmp_path / "result.json").write_text(json.dumps(stored))
    assert lmigen.certify(tmp_path / "result.json").status == "rejected"
    with pytest.raises(lmigen.InputError, match="altered"):
        lmigen.export_as(tmp_path / "result.json", "c", tmp_path / "out")
