"""FMUs, validated and run by FMPy, against the exported C and the loop that was certified."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from lmigen import InputError, Result, certify, export_as, synthesize
from lmigen.cli import main
from lmigen.control.results.claims import exported_statement
from tests.control.export.designs import certified_controls, design, recording, result
from tests.control.export.test_c import FLAGS, Compiled

fmpy = pytest.importorskip("fmpy")
from fmpy.validation import validate_fmu  # noqa: E402

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STEP = 0.1


def exported(found, folder, **options):
    (path,) = export_as(found, "fmu", folder / "unit.fmu", **options).files
    assert validate_fmu(str(path)) == []
    return path


@contextmanager
def running(path, compensate=False, log=None):
    """Yield an initialised unit, and the value references by name."""
    description = fmpy.read_model_description(path)
    references = {each.name: each.valueReference for each in description.modelVariables}
    folder = fmpy.extract(path, path.parent / "unzipped")
    unit = fmpy.instantiate_fmu(str(folder), description, logger=log and (lambda *words: log(words[-1].decode())))
    unit.setupExperiment(startTime=0.0)
    unit.setBoolean([references["options.compensate_delay"]], [compensate])
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    yield unit, references
    unit.freeInstance()


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("integrator", {"limits": {"u": (-5.5, -4.5)}}),
        ("nested filters", {"precision": "float", "prefix": "fmi2"}),
        ("no sensor", {}),
    ],
)
def test_each_step_is_a_step_of_the_exported_c(kind, options, tmp_path):
    path = exported(result(kind), tmp_path, **options)
    export_as(result(kind), "c", tmp_path, **options)
    code, rng = Compiled(tmp_path, options.get("prefix", "controller")), np.random.default_rng(0)
    names = [name for name, _ in code.inputs._fields_]
    with running(path) as (unit, references):
        inputs = [references[name] for name in names]
        starts = np.array(unit.getReal(inputs))
        for t in range(50):
            values = starts + rng.normal(size=len(names))
            unit.setReal(inputs, list(values))
            unit.doStep(t * STEP, (t + 1) * STEP - t * STEP)
            assert unit.getReal([references["u"]]) == [code.call("step", **dict(zip(names, values, strict=True)))["u"]]


def test_with_compensation_a_master_that_reads_before_it_steps_closes_the_certified_loop(tmp_path):
    found, w = result("plain"), np.random.default_rng(1).normal(size=(40, 1))
    fit, past = found.identification.fit, {}
    with running(exported(found, tmp_path), compensate=True) as (unit, references):
        y, u = [references["y"]], [references["u"]]
        (y_offset,), (u_offset,) = unit.getReal(y), unit.getReal(u)
        for t in range(len(w)):
            past["w", t], past["u", t] = w[t, 0], unit.getReal(u)[0] - u_offset
            (past["y", t],) = fit.coefficients @ [past.get((each.name, t - each.delay), 0.0) for each in fit.regressors]
            unit.setReal(y, [past["y", t] + y_offset])
            unit.doStep(t * STEP, STEP)
    assert (y_offset, u_offset) == pytest.approx((recording()["y"].mean(), recording()["u"].mean()), abs=0.05)
    np.testing.assert_allclose([past["u", t] for t in range(len(w))], certified_controls(found, w)[:, 0], atol=1e-9)


def test_a_wrong_step_or_input_is_explained_and_a_saved_state_is_restored(tmp_path):
    said = []
    with running(exported(result("integrator"), tmp_path), log=said.append) as (unit, references):

        def respond():
            unit.setReal([references["r"]], [21.0])
            unit.doStep(0, STEP)
            return unit.getReal([references["u"]])

        saved = unit.getFMUstate()
        first, second = respond(), respond()
        unit.setFMUstate(saved)
        unit.freeFMUstate(saved)
        for wrong, message in [
            (lambda: unit.doStep(0, 2 * STEP), "is 0.2 s, but"),
            (lambda: unit.doStep(0, 0.999 * STEP), "step size to 0.1 s"),
            (lambda: unit.doStep(0, np.nan), "step size to 0.1 s"),
            (lambda: unit.setReal([references["u"]], [0.0]), "No input"),
            (lambda: unit.getReal([99]), "No real variable"),
            (lambda: unit.setBoolean([references["options.compensate_delay"]], [True]), "before the initialisation"),
            (lambda: (unit.setReal([references["r"]], [np.inf]), unit.doStep(0, STEP)), "not a finite double"),
        ]:
            with pytest.raises(Exception, match="failed with status 3"):
                wrong()
            assert message in said.pop()
        assert respond() == first != second


def test_text_stays_text_and_the_sources_build_with_the_standards_headers(tmp_path):
    column = '"/><a b="&amp; <!-- ]]> %s °C\x01'
    data = {column: recording()["y"], "u": recording()["u"], "w": recording()["w"]}
    texts = {"measures": ["θ[t-1]", "BUFSIZ[t]/3"], "performance": ["θ[t-1]", "0.1*int[t]"]}
    found = synthesize(
        design(outputs={"θ": column}, controls={"int": "u"}, disturbances={"BUFSIZ": "w"}, **texts), data
    )
    path = exported(found, tmp_path, precision="float")
    description = fmpy.read_model_description(path)
    assert [each.name for each in description.modelVariables][:3] == ["θ", "BUFSIZ", "int"]
    assert description.modelVariables[0].description.endswith(column.replace("\x01", "<U+0001>"))
    assert len(fmpy.simulate_fmu(str(path))["int"]) == 101

    sources = Path(fmpy.extract(path, tmp_path / "unzipped"), "sources")
    assert certify(sources / "controller.json").status == "certified"
    assert description.description.startswith(exported_statement(Result.load(sources / "controller.json")))
    standard = ["-I", Path(fmpy.__file__).parent / "c-code"]  # these declare each function, so a wrong type is an error
    for headers in ([], standard):
        subprocess.run(["gcc", *FLAGS, *headers, "-MD", "-c", "controller_fmu.c"], cwd=sources, check=True)
    assert "fmi2Functions.h" in (sources / "controller_fmu.d").read_text()


def test_what_is_missing_is_named_and_nothing_is_replaced(tmp_path, monkeypatch, capsys):
    untimed = synthesize(design(sample_time=None, filters={}), recording())
    with pytest.raises(InputError, match="needs the sample time"):
        export_as(untimed, "fmu", tmp_path / "a.fmu")
    with pytest.raises(InputError, match=r"standard header string\.h"):
        export_as(result(), "fmu", tmp_path / "a.fmu", prefix="string")
    result().save(tmp_path / "result.json")
    monkeypatch.setenv("CC", "absent")
    for out, message in (("a.fmu", "the FMU needs a C compiler"), ("result.json", "is no earlier export")):
        assert main(["export", str(tmp_path), "--to", "fmu", "--out", str(tmp_path / out)]) == 2
        assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]
