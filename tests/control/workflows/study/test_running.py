import base64
import csv
import json
import os
import pickle
import re
import signal
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import lmigen
from examples.simulate import write_recording
from lmigen import InputError, run_study
from lmigen.cli import main
from lmigen.control.workflows.study.running import jobs
from lmigen.control.workflows.study.study_file import read_study

STUDY = """
title = "<script>lags</script>"
[design]
data = { outputs = ["y"], controls = ["u"], disturbances = ["w"], lag = 1 }
noise.rms = 0.12
controller.measures = ["y[t-1]"]
performance = { goal = "hinf", outputs = ["y[t-1]", "0.5*u[t]"] }
[sweep]
data.file = "*.csv"
"""


def record(tables, path, draw):
    case = read_study(tables).cases[0]
    write_recording(path, case.simulation.draw(case.design, draw)[0])


def test_workers_do_not_change_the_results_and_a_dead_one_costs_one_row(tables, tmp_path, monkeypatch, request):
    tables["sweep"] = {"performance.goal": ["stabilize"], "simulation.sigma": [0.1, 0.05]}
    tables["simulation"]["draws"] = 3
    alone = run_study(tables, tmp_path / "one", workers=1)
    assert alone.counts["certified"] == 6 and not alone.broken

    class Fatal:
        def __reduce__(self):
            return os._exit, (9,)

    pack, victim = jobs.Job.pack, read_study(tables).runs()[2].key
    with monkeypatch.context() as patch:
        patch.setattr(jobs.Job, "pack", lambda run: jobs.Job(run, {"": Fatal()}) if run.key == victim else pack(run))
        hurt = run_study(tables, tmp_path / "two", workers=2)
    assert [row["run"] for row in hurt.unanswered] == [3] and "worker died" in hurt.rows[2]["message"]

    made = request.getfixturevalue("made")
    assert (run_study(tables, tmp_path / "two").reused, made) == (5, [victim])
    for name in ("table.csv", "report.html", *(row["result"] for row in alone.rows)):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


def test_a_run_has_one_blas_thread(tables, monkeypatch):
    from threadpoolctl import threadpool_info, threadpool_limits

    def spy(*arguments, **options):
        seen.extend(pool["num_threads"] for pool in threadpool_info())
        raise InputError("enough")

    seen = []
    monkeypatch.setattr(jobs, "synthesize_with", spy)
    with threadpool_limits(2):
        jobs.perform(jobs.Job.pack(read_study(tables).runs()[0]))
    assert set(seen) == {1}


def test_an_interrupted_study_neither_loses_nor_repeats_a_run(tables, tmp_path, made):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    tables["design"]["performance"]["goal"], tables["simulation"]["draws"] = "stabilize", 9
    with pytest.raises(KeyboardInterrupt):
        run_study(tables, tmp_path, progress=interrupt)
    before = len(made)
    result = run_study(tables, tmp_path)
    assert 3 <= before == result.reused < 9 == len(made) == len(set(made))

    (tmp_path / "runs" / f"{made[0]}.json").write_text('{"format_version": 1, "outcome": {"sta')
    (tmp_path / result.rows[1]["result"]).unlink()
    assert run_study(tables, tmp_path).rows == result.rows
    assert made[9:] == made[:2]

    (tmp_path / "runs" / f"{made[0]}.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer lmigen"):
        run_study(tables, tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_killed_study_keeps_what_it_had_reported_and_leaves_no_worker(tables, tmp_path, made):
    tables["design"]["performance"]["goal"], tables["simulation"]["draws"] = "stabilize", 4
    script = (
        "import json, os, sys, lmigen\n"
        "lmigen.run_study(json.loads(sys.argv[1]), sys.argv[2], workers=1,\n"
        "                 progress=lambda done, total: done == 2 and os.kill(os.getpid(), 9))"
    )
    # The worker holds the pipes too, so this returns only once it has ended.
    killed = subprocess.run([sys.executable, "-c", script, json.dumps(tables), tmp_path], capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    assert (run_study(tables, tmp_path).reused, len(made)) == (2, 2)


def test_recordings_from_the_command_line(tables, tmp_path, made, capsys):
    names = ["$a^$ <b>.csv" if os.name == "posix" else "$a^$.csv", "b.csv"]
    for draw, name in enumerate(names):
        record(tables, tmp_path / name, draw)
    (tmp_path / "c.csv").write_text("y,u,w\n1,2,3\n4,oops,6\n7,8,9\n")
    study, out = tmp_path / "lags.toml", tmp_path / "lags-results"
    study.write_text(STUDY)
    assert main(["study", str(study)]) == 3
    assert "3 runs: 2 certified, 1 refused." in capsys.readouterr().out

    rows = list(csv.DictReader((out / "table.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["data.file"] for row in rows] == [*names, "c.csv"]
    assert "c.csv" in rows[2]["message"] and "lmigen-" not in rows[2]["message"]
    saved = lmigen.Result.load(out / rows[1]["result"])
    assert saved.design.file == tmp_path / "b.csv" and lmigen.certify(saved).status == "certified"
    assert float(rows[1]["bound"]) == saved.bound == lmigen.synthesize(saved.design).bound

    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;lags" in page and "<script" not in page and "<b>" not in page and "http:" not in page
    (image,) = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', page)
    assert names[0] in ElementTree.fromstring(base64.b64decode(image)).itertext()

    record(tables, tmp_path / "c.csv", 2)
    assert main(["study", str(study), "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["reused"], answer["outdated"], answer["counts"]["certified"], len(made)) == (2, 1, 3, 4)


def test_a_recording_that_changes_during_the_study_is_not_taken_for_the_old_one(tables, tmp_path, made):
    record(tables, tmp_path / "a.csv", 1)
    (tmp_path / "lags.toml").write_text(STUDY)
    result = run_study(tmp_path / "lags.toml", progress=lambda *_: record(tables, tmp_path / "a.csv", 2))
    assert (result.rows[0]["status"], made) == ("failed", []) and "changed" in result.rows[0]["message"]


def test_a_true_plant_outside_the_set_is_reported(tables, tmp_path, made):
    tables["plant"]["equations"]["y"] = "0.8*y[t-1] + u[t-1] + 0.5*w[t-1] + 0.1*w[t-2]"
    tables["design"]["noise"] = {"margin": 1.05}
    tables["simulation"]["sigma"] = 0.001
    tables["design"]["performance"]["outputs"] = ["y[t-1] - 0.8*y[t-2] - u[t-2] - 0.5*w[t-2]", "0.01*u[t]"]
    result = run_study(tables, tmp_path)
    (row,) = result.broken
    assert row["true"] == pytest.approx(0.1, rel=1e-2) and row["bound"] < 0.1 and "has lag 2" in row["message"]
    assert "claim broken, first in run 1 (seed = 0, draw = 1)" in repr(result)
    assert "breaks its claim" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_with_exact_data_the_true_norm_is_the_bound(tables, tmp_path, made):
    tables["simulation"] |= {"sigma": 0, "slack": 1.35}
    result = run_study(tables | {"sweep": {"performance.goal": ["hinf", "h2"]}}, tmp_path)
    ratios = np.array([row["true"] / row["bound"] for row in result.rows])
    assert ((ratios > 0.998) & (ratios <= 1)).all() and result.rows[0]["bound"] != result.rows[1]["bound"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"workers": 0}, "from 1 up"), ({"workers": 1, "scheduler": "x"}, "either"), ({"out": None}, "needs a folder")],
)
def test_bad_options_are_refused(tables, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run_study(tables, **{"out": tmp_path} | options)


def test_a_job_travels_without_paths_and_its_table_holds_no_formula(tables, tmp_path):
    record(tables, tmp_path / "=1+1.csv", 1)
    (tmp_path / "study.toml").write_text(STUDY + '[[cases]]\nname = "@a;-b"\n')
    job = jobs.Job.pack(read_study(tmp_path / "study.toml").runs()[0])
    assert b"pathlib" not in (sent := pickle.dumps(job))
    assert pickle.loads(sent).run.case.design == job.run.case.design
    run_study(tmp_path / "study.toml", tmp_path / "out", workers=1)
    (row,) = csv.DictReader((tmp_path / "out" / "table.csv").read_text(encoding="utf-8").splitlines())
    assert (row["case"], row["data.file"], row["status"]) == ("'@a;'-b", "'=1+1.csv", "certified")


def test_under_sensor_noise_an_output_error_model_keeps_its_bound_on_the_true_plant(tables, tmp_path, made):
    paths = {name: {"delay": 1} for name in "uw"}
    tables["design"] |= {"model": {"y": {"kind": "output-error", "poles": 1, "paths": paths}}}
    tables["design"] |= {"noise": {"confidence": 0.99}}
    del tables["design"]["data"]["lag"]
    tables["simulation"] = {"samples": 400, "sigma": 0, "sensor": 0.3, "draws": 3}
    study = run_study(tables, tmp_path)
    assert study.counts["certified"] == 3 and not study.broken
    assert all(0.7 * row["bound"] < row["true"] < row["bound"] for row in study.rows)
