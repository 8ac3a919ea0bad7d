import shutil

import numpy as np
import pytest

from lmigen import Design, InputError
from lmigen.control.workflows.study.study_file import read_study

DESIGN = """
data = { file = "a.csv", outputs = ["y"], controls = ["u"], lag = 1 }
noise = { margin = 1.1, enters = [[2]] }
filters.effort = { num = [1], den = [1] }
controller.measures = ["y[t-1]"]
performance = { goal = "hinf", outputs = ["y[t-1]", "effort(u[t])"] }
"""
SIMULATED = '[plant.equations]\ny = "0.5*y[t-1] + u[t-1]"\n[simulation]\nsamples = 50\nsigma = 0.1\n'


@pytest.fixture
def study(tmp_path):
    (tmp_path / "design.toml").write_text(DESIGN)
    for name in ("b.csv", "a.csv"):
        (tmp_path / name).write_text(name)

    def read(text, encoding="utf-8"):
        (tmp_path / "study.toml").write_text(f'design = "design.toml"\n{text}', encoding=encoding)
        return read_study(tmp_path / "study.toml")

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_sweep_is_the_product_of_its_lists(study, encoding):
    plan = study('# é\n[sweep]\ndata.lag = [1, 2]\n"filters.effort.num" = [0.1, 3]\nnoise.rms = [0.5]', encoding)
    designs = [case.design for case in plan.cases]
    assert plan.keys == ("data.lag", "filters.effort.num", "noise.rms")
    assert [(d.lag, *d.filters["effort"].num) for d in designs] == [(1, 0.1), (1, 3), (2, 0.1), (2, 3)]
    assert designs[0].noise.to_dict() == {"rms": 0.5, "enters": [[2.0]]}


def test_a_title_in_a_code_page_is_not_garbled(study):
    assert study('title = "Tuë #1"', "utf-16").title == "Tuë #1"
    with pytest.raises(InputError, match=r"study.toml:2: .* Save the file as UTF-8"):
        study('title = "Tuë #1"', "cp1252")


def test_cases_change_keys_together_and_places_reach_into_lists(study):
    plan = study('[[cases]]\nname = "light"\nperformance.outputs.2 = "0.1*u[t]"\ndata.lag = 3\n[[cases]]')
    light, plain = plan.cases
    assert (light.design.performance, light.design.lag) == (("y[t-1]", "0.1*u[t]"), 3)
    assert (plain.design.performance, plain.design.lag) == (("y[t-1]", "effort(u[t])"), 1)
    assert [case.labels["case"] for case in plan.cases] == ["light", 2]


def test_patterns_find_recordings_in_order(study, tmp_path):
    a, b = tmp_path / "a.csv", tmp_path / "b.csv"
    plan = study('[sweep]\ndata.file = ["*.csv", ["a.csv", "b.csv"]]')
    assert [case.design.file for case in plan.cases] == [a, b, (a, b)]


def test_a_run_is_known_by_what_decides_it(study, tmp_path):
    def key(text):
        return study(text).runs()[0].key

    first, simulated = key(""), key(SIMULATED)
    assert key('title = "other"\n[sweep]\ndata.lag = [1, 2]') == first
    assert key(f"{SIMULATED}draws = 9") == simulated
    shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved"))
    assert read_study(tmp_path.with_name(f"{tmp_path.name}-moved") / "study.toml").runs()[0].key == simulated
    others = ["sweep.data.lag = [2]", "solver.max_iterations = 9", SIMULATED.replace("0.5", "0.6")]
    others += [SIMULATED + line for line in ("seed = 1", "slack = 2", "inputs.u.normal = 2", 'feedback.u = "y[t-1]"')]
    keys = [first, simulated, *map(key, others)]
    (tmp_path / "a.csv").write_text("changed")
    assert len({*keys, key("")}) == len(keys) + 1


def test_python_objects_stand_for_tables(tables):
    design = Design.from_dict(tables["design"])
    plan = read_study(tables | {"design": design, "sweep": {"data.lag": range(1, 3), "noise.rms": np.array([0.12])}})
    assert [case.design == design for case in plan.cases] == [True, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sweeps]", "unknown key sweeps.*Did you mean sweep"),
        ("[data]\nlag = 2", r"\[data\] belongs to a design"),
        ("[sweep]\nlag = [1]", "Did you mean data.lag"),
        ("[sweep]\ndata.lags = [1]", "unknown key lags.*Did you mean lag"),
        ("[sweep]\ndata.lag = 2", "must be a list"),
        ("[sweep]\ndata.lag = []", "must be a list"),
        ("[sweep]\ndata.lag = [1, 1.0]", "a value twice"),
        ("[sweep]\ndata.lag = [1, 0]", "with data.lag = 0: lag must be a whole number"),
        ("[sweep]\ndata.lag = [2026-01-01]", "lag must be a number"),
        ("[sweep]\ndata.lag.x = [1]", "has no part x"),
        ("[sweep]\nnoise.rms = [1]\nnoise.margin = [2]", "exactly one bound"),
        ('[sweep]\nperformance.outputs.3 = ["u[t]"]', "a place from 1 to 2"),
        ('[sweep]\ndata.file = "*.mat"', r"no file matches \*.mat"),
        ('[sweep]\ndata.file = ["c.csv"]', "cannot read .*c.csv"),
        ("[sweep]\nsimulation.sigma = [1]", "nothing is simulated"),
        ("[sweep]\ndata.lag = [1]\n[[cases]]\ndata.lag = 2", "varied twice"),
        ("[sweep]\nnoise.rms = [0,5", "not valid TOML"),
        ("[cases]\ndata.lag = 2", "double brackets"),
        ("[solver]\ntime_limit = 0", "must be positive"),
        ("[plant]\nA = 1", r"Add \[simulation\]"),
        ("[simulation]\nsamples = 9\nsigma = 0", "lacks A, B, C"),
        ("plant = {A = 1, B = [1, 2], C = 1}\n[simulation]\nsamples = 9\nsigma = 0", "B is 1 by 2, but must be 1 by 1"),
        ('plant = {A = 1, B = 1, C = 1, domain = "s"}\n[simulation]\nsamples = 9\nsigma = 0', "needs the sample time"),
        (SIMULATED.replace("y[t-1]", "y[t]"), r"y\[t\] is not known yet"),
        (SIMULATED.replace("u[t-1]", "v[t-1]"), "no signal v"),
        (SIMULATED + "seed = -1", "seed must be"),
        (SIMULATED + "draw = 3", "Did you mean draws"),
        (SIMULATED + "draws = 1e9", "Split it"),
        (SIMULATED + "[sweep]\nsimulation.draws = [1, 500_000]\ndata.lag = [0, 1]", "1,000,002 runs"),
        (SIMULATED + "inputs.u = 3", "needs one distribution"),
        (SIMULATED + "slack = 2\n[sweep]\nnoise.rms = [1]", "slack sets the noise bound"),
        (SIMULATED + '[sweep]\ndata.file = ["a.csv"]', "no effect on a simulation"),
    ],
)
def test_a_bad_study_is_refused_with_its_cause(study, text, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        study(text)
