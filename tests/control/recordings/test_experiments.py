"""Workbooks, MATLAB 7.3 files and data frames; several experiments; time columns; missing values."""

from dataclasses import replace
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

from examples.simulate import random_plant, write_recording
from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.design.samples import load_recording
from lmigen.control.identification.identify import identify

VALUES = np.random.default_rng(0).standard_normal((12, 2)).round(8)
DESIGN = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(rms=1), measures=["y[t-1]"], goal="stabilize")
START = datetime(2024, 2, 1, 23, 59, 58)
SECONDS = [0.5 * step for step in (*range(8), *range(11, 15))]


def load(data, **changes):
    return load_recording(replace(DESIGN, **changes), data)


def test_a_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "log.xlsx"
    book.active.append(["About this test"])
    page = book.create_sheet("Run 1")
    for row in (["Rig 7"], [], [None, "when", "y", "remark", "u"], [None, None, "m", None, "V"]):
        page.append(row)
    for seconds, (y, u) in zip(SECONDS, VALUES.tolist(), strict=True):
        page.append([None, START + timedelta(seconds=seconds), y, 'a | "b"', u])
    book.save(path)
    recording = load(path, time="when")
    np.testing.assert_array_equal(recording.values, VALUES)
    assert (recording.sample_time, recording.breaks) == (0.5, (8,))
    book.copy_worksheet(page)["C7"] = None
    book.save(path)
    for sheet, message in ((None, "Choose one"), ("Run1", "Did you mean Run 1"), ("Run 1 Copy", "line 7, column 3")):
        with pytest.raises(InputError, match=message):
            load(path, sheet=sheet)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_matlab_structs_in_both_formats(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:
        for name, value in {"run/y": VALUES[:, :1], "run/u": VALUES[:, 1:].T, "log": VALUES}.items():
            file.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("title", data=np.full((5, 2), 65, np.uint16)).attrs["MATLAB_class"] = np.bytes_("char")
    savemat(tmp_path / "old.mat", {"run": {"y": VALUES[:, 0], "u": VALUES[:, 1]}, "log": VALUES})
    for path in tmp_path.iterdir():
        for y, u in (("run.y", "run.u"), (1, 2)):
            np.testing.assert_array_equal(load(path, outputs={"y": y}, controls={"u": u}).values, VALUES)


@pytest.mark.parametrize("zone", [None, "UTC"])
def test_a_data_frame(zone):
    index = pd.DatetimeIndex([START + timedelta(seconds=seconds) for seconds in SECONDS], tz=zone)
    frame = pd.DataFrame(VALUES, index, ["y", "u"]).astype("Float64")
    recording = load(frame, time="index")
    np.testing.assert_array_equal(recording.values, VALUES)
    assert (recording.sample_time, recording.breaks) == (0.5, (8,))
    for unnamed in (pd.DataFrame(VALUES), VALUES):
        np.testing.assert_array_equal(load(unnamed, outputs={"y": 2}, controls={"u": 1}).values, VALUES[:, ::-1])
    frame.iloc[3, 0] = pd.NA
    with pytest.raises(InputError, match="y is missing at index 3"):
        load(frame)


def timed_file(tmp_path, times, heading="time"):
    rows = [f"{time};{y};{u}" for time, (y, u) in zip(times, VALUES, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join([f"{heading};y;u", *rows]))
    return tmp_path / "log.csv"


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f+02:00", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%y %I:%M:%S.%f %p", "%M:%S.%f", "ms"]
)
def test_a_time_column_gives_the_sample_time_and_its_gap(tmp_path, form):
    times = [1000 * at if form == "ms" else (START + timedelta(seconds=at)).strftime(form) for at in SECONDS]
    recording = load(timed_file(tmp_path, times, "time (ms)"), time=1)
    assert recording.sample_time == 0.5
    assert "2 s before line 10" in recording.notes[-1] and not recording.warnings
    assert recording.rows(2).tolist() == [2, 3, 4, 5, 6, 7, 10, 11]


@pytest.mark.parametrize(
    ("times", "message"),
    [([7] * 12, "does not increase"), (np.arange(12) ** 3, "not evenly"), ([*SECONDS[:11], "noon"], "no time")],
)
def test_bad_times(tmp_path, times, message):
    with pytest.raises(InputError, match=message):
        load(timed_file(tmp_path, times), time="time")


def test_sample_times_that_disagree():
    slow, fast = ({"y": VALUES[:, 0] * step, "u": VALUES[:, 1], "t": step * np.arange(12)} for step in (2, 1))
    assert "sample_time is 1 s" in load(slow, time="t", sample_time=1).warnings[0]
    with pytest.raises(InputError, match="2 s in experiment 1, 1 s in experiment 2"):
        load([slow, fast], time="t")
    with pytest.raises(InputError, match="same samples"):
        load([slow, slow])


def test_no_regression_row_crosses_a_join_or_a_missing_value(tmp_path):
    experiment = random_plant(8, 0.0, samples=98)
    first, second = (
        {name: y[part] for name, y in experiment.recording.items()} for part in (slice(60, 100), slice(40))
    )
    first["y2"][10] = np.nan
    files = [tmp_path / "first.csv", tmp_path / "second.csv"]
    for file, part in zip(files, (first, second), strict=True):
        write_recording(file, part)
    lines = files[1].read_text().split("\n")
    files[1].write_text("\n".join([*lines[:20], ",,,", *lines[21:]]))
    with pytest.raises(InputError, match=r'line 12, column 2.*missing = "drop"'):
        identify(experiment.design, files)
    design = replace(experiment.design, missing="drop", file=files)
    assert Design.from_dict(design.to_dict()) == design
    found = identify(design)  # under a bound of zero, one wrong row would be refused
    assert found.samples == 2 * (40 - 2 - 3)
    assert "first at line 12" in found.notes[0]
    np.testing.assert_allclose(found.fit.coefficients, experiment.coefficients, atol=1e-10)
    with pytest.raises(InputError, match="leave 0 regression rows"):
        identify(design, second | {"y1": np.where(np.arange(40) % 3, second["y1"], np.nan)})


def test_a_row_of_tabs_is_a_missing_sample(tmp_path):
    (tmp_path / "log.tsv").write_text("y\tu\n1\t2\n\t\n3\t4\n")
    with pytest.raises(InputError, match=r"line 3.*may be missing"):
        load(tmp_path / "log.tsv")
