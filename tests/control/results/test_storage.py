"""Results as files."""

import json

import pytest

import lmigen
from examples import simulate
from lmigen import Result
from lmigen.base import files


@pytest.fixture(scope="module")
def result():
    experiment = simulate.academic(samples=200)
    return lmigen.synthesize(experiment.design, experiment.recording)


@pytest.mark.parametrize(("sigma", "goal"), [(0.1, "h2"), (0.0, "stabilize"), (3.0, "hinf")])
def test_a_result_comes_back_whole(tmp_path, sigma, goal):
    experiment = simulate.academic(sigma, goal=goal, samples=200)
    result = lmigen.synthesize(experiment.design, experiment.recording)
    assert result.status == ("infeasible" if sigma > 1 else "certified")
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert loaded.plants.sizes() == result.plants.sizes()
    assert str(loaded) == str(result)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stored: stored | {"format_version": 4}, "Upgrade"),
        (lambda stored: stored | {"controller": stored["controller"] | {"D": [[1]]}}, "shape"),
        (lambda stored: stored | {"status": "fine"}, "no status"),
        (lambda stored: {"status": "certified"}, "lacks"),
        (lambda stored: [], "damaged"),
    ],
)
def test_a_damaged_result_is_refused(result, tmp_path, change, words):
    (tmp_path / "result.json").write_text(json.dumps(change(result.to_dict())))
    with pytest.raises(lmigen.InputError, match=words):
        Result.load(tmp_path / "result.json")


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_result(result, tmp_path, monkeypatch, failure):
    def fail(descriptor):
        raise failure

    (tmp_path / "result.json").write_text("earlier")
    monkeypatch.setattr(files.os, "fsync", fail)
    with pytest.raises((lmigen.InputError, KeyboardInterrupt)):
        result.save(tmp_path / "result.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.json", "earlier")]
