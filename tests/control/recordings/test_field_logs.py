"""Logs as historians, serial ports, LabVIEW and spreadsheets write them."""

from dataclasses import replace

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat
from scipy.signal import lfilter

import lmigen
from lmigen import Design, InputError, Noise
from lmigen.control.design.samples import load_recording
from lmigen.control.recordings.timing import hold_length

VALUES = np.random.default_rng(0).standard_normal((40, 2)).round(6)
DESIGN = Design(outputs=["y"], controls=["u"], lag=1, noise=Noise(rms=1), measures=["y[t-1]"], goal="stabilize")


def load(source, **keys):
    return load_recording(replace(DESIGN, **keys), source)


def text(folder, content, name="log.csv"):
    (folder / name).write_text(content, encoding="utf-8")
    return folder / name


def timed(times, values=VALUES):
    return {"time": np.array(times, float), "y": values[:, 0], "u": values[:, 1]}


def lag_log(rows=600):
    rng = np.random.default_rng(1)
    u = np.repeat(rng.choice([-1.0, 1.0], rows // 20), 20)
    return u, lfilter([0, 0.05], [1, -0.95], u) + 0.01 * rng.standard_normal(rows)


@pytest.mark.parametrize(
    "order", [np.arange(40)[::-1], np.random.default_rng(0).permutation(40), np.roll(range(40), 9)]
)
def test_rows_are_read_from_the_oldest(order):
    recording = load(timed(2.0 * order, VALUES[order]), time="time")
    np.testing.assert_array_equal(recording.values, VALUES)
    assert (recording.sample_time, recording.breaks, recording.warnings) == (2, (), ())


def test_a_clock_that_starts_again_begins_another_experiment():
    recording = load(timed([*range(20), *range(20)]), time="time")
    np.testing.assert_array_equal(recording.values, VALUES)
    assert recording.breaks == (20,)


@pytest.mark.parametrize("step", [0.1, 0.3, 0.7])
def test_a_coarse_clock_gives_the_rate(step):
    values = np.tile(VALUES, (10, 1))
    recording = load(timed(np.floor(1e9 + step * np.arange(400) + 0.05), values), time="time")
    assert recording.sample_time == pytest.approx(step, rel=2e-3) and not recording.breaks


def test_a_coarse_clock_with_a_pause_is_refused():
    with pytest.raises(InputError, match="does not increase"):
        load(timed(np.arange(40) // 4 + 5 * (np.arange(40) > 17)), time="time")


def test_rows_logged_on_change_are_refused_or_resampled_but_never_taken_as_even(tmp_path):
    u, y = lag_log()
    kept = [0]
    for t in range(1, len(u)):
        if abs(y[t] - y[kept[-1]]) > 0.1 or u[t] != u[kept[-1]]:
            kept.append(t)
    log = {"time (ms)": 500.0 * np.array(kept), "u": u[kept], "y": y[kept]}
    with pytest.raises(InputError, match="--resample"):
        lmigen.inspect(log, outputs="y", controls="u")
    recording = load(log, time="time (ms)", resample=0.5)
    assert recording.sample_time == 0.5
    np.testing.assert_array_equal(recording.values[:, 1], u[: kept[-1] + 1])
    assert abs(recording.values[:, 0] - y[: kept[-1] + 1]).max() <= 0.1


def test_an_empty_cell_in_a_resampled_log_is_a_value_that_did_not_change(tmp_path):
    recording = load(text(tmp_path, "time,y,u\n0,,7\n1,1,\n2.5,2,\n4,3,8\n"), time="time", resample=1)
    assert recording.values.tolist() == [[1, 7], [1, 7], [2, 7], [3, 8]]


def test_inspect_decimates_to_the_rate_of_a_held_reading():
    u, y = lag_log(1500)
    log = {"u": u, "y": np.repeat(y[::5], 5)}
    assert lmigen.inspect(log, outputs="y", controls="u", model="arx").design.decimate == 5
    assert "decimate = 5" in load(log).warnings[0]


def test_only_a_repeated_reading_counts_as_held():
    u, y = lag_log(1500)
    assert hold_length(y[(np.arange(1500) / 7.3).astype(int)]) == 7
    assert [hold_length(signal) for signal in (y, u, y.round(1), np.arange(1500.0) // 10)] == [1, 1, 1, 1]


@pytest.mark.parametrize(("heading", "step", "doubted"), [("timestamp", 4000, True), ("timestamp", 2, False)])
def test_a_timestamp_with_long_steps_may_be_in_microseconds(heading, step, doubted):
    recording = load(timed([]) | {heading: 5e6 + step * np.arange(40)}, time=heading)
    assert any("microseconds" in warning for warning in recording.warnings) == doubted


@pytest.mark.parametrize("form", ["u:{u},y:{y}", "y = {y}\tu = {u}", "u: {u} y: {y}", "12:00:01.250 -> y:{y}, u:{u}"])
def test_a_serial_capture_is_read_by_its_labels(tmp_path, form):
    lines = [form.format(y=f"{y:.6f}", u=f"{u:.6f}") for y, u in VALUES]
    content = "\n".join([lines[0][-13:], "Ready after 20 ms", *lines, lines[0][:-3]])
    np.testing.assert_array_equal(load(text(tmp_path, content)).values, VALUES)


def test_a_garbled_line_of_a_capture_is_a_missing_sample(tmp_path):
    lines = [f"u:{u},y:{y}\n" for y, u in VALUES]
    path = text(tmp_path, "".join([*lines[:7], "u:0.1y:\n", *lines[7:]]))
    with pytest.raises(InputError, match="line 8"):
        load(path)
    assert np.isnan(load(path, missing="drop").values[7]).all()


@pytest.mark.parametrize("end", ["0.25", "0.250000,", "0.250000,-", "0.250000,-0.1", "0.25\n"])
def test_a_cut_last_line_is_left_out(tmp_path, end):
    recording = load(text(tmp_path, "y,u\n" + "".join(f"{y:.6f},{u:.6f}\n" for y, u in VALUES) + end))
    np.testing.assert_array_equal(recording.values, VALUES)
    assert "cut short" in recording.notes[0]


def test_a_whole_last_line_needs_no_line_end(tmp_path):
    path = text(tmp_path, "y,u\n" + "\n".join(f"{y:.6f},{u:.6f}" for y, u in VALUES))
    np.testing.assert_array_equal(load(path).values, VALUES)


@pytest.mark.parametrize("mark", ".,")
def test_labview_without_a_time_column_gives_its_step(tmp_path, mark):
    head = f"LabVIEW Measurement|\nDecimal_Separator|{mark}\nX_Columns|No\n***End_of_Header***|\n|\n"
    segment = "Samples|40|40|\nDelta_X|0.02|0.02|\n***End_of_Header***|||\nX_Value|y|u|Comment\n"
    body = (segment + "".join(f"|{y}|{u}\n" for y, u in VALUES)).replace(".", mark)
    recording = load(text(tmp_path, (head + body).replace("|", "\t"), "a.lvm"), time="X_Value")
    np.testing.assert_array_equal(recording.values, VALUES)
    assert recording.sample_time == 0.02


@pytest.mark.parametrize(("decimal", "first"), [("comma", 1.25), ("point", 1250)])
def test_the_decimal_mark_can_be_given(tmp_path, decimal, first):
    path = text(tmp_path, "y;u\n1,250;2,500\n3,000;7\n4,125;8\n")
    with pytest.raises(InputError, match="--decimal"):
        load(path)
    assert load(path, decimal=decimal).values[0, 0] == first


def test_a_number_that_contradicts_the_given_mark_is_refused(tmp_path):
    assert load(text(tmp_path, "y;u\n1.250,5;2\n3;7\n4;8\n"), decimal="comma").values[0, 0] == 1250.5
    with pytest.raises(InputError, match=r"line 3.*no decimal comma"):
        load(text(tmp_path, "y;u\n1,5;2\n3.5;7\n4;8\n"), decimal="comma")


def workbook(folder, first_column, number_format="General", y=VALUES[:, 0]):
    book = openpyxl.Workbook()
    book.active.append(["time", "y", "u"])
    for row, cells in enumerate(zip(first_column, y, VALUES[:, 1], strict=True), 2):
        book.active.append(cells)
        book.active.cell(row, 1).number_format = number_format
    book.save(folder / "log.xlsx")
    return folder / "log.xlsx"


@pytest.mark.parametrize(
    ("start", "step", "number_format"),
    [
        (0.25, 1 / 900, "hh:mm:ss.000"),
        (45000.5, 1 / 900, "yyyy-mm-dd hh:mm:ss"),
        (0, 1 / 900, "[h]:mm:ss"),
        (0.99, 60, "hh:mm:ss"),
    ],
)
def test_a_workbook_s_times_keep_their_digits_and_may_pass_24_hours(tmp_path, start, step, number_format):
    recording = load(workbook(tmp_path, start + step * np.arange(40) / 86400, number_format), time="time")
    assert recording.sample_time == pytest.approx(step, rel=1e-4)
    assert (recording.breaks, recording.warnings) == ((), ())


@pytest.mark.parametrize("y", [["=C2*2"] * 40, [*VALUES[:20, 0], "=C2*2", *VALUES[21:, 0]]])
def test_a_formula_without_a_value_gets_the_advice_to_recalculate(tmp_path, y):
    with pytest.raises(InputError, match="recalculate"):
        load(workbook(tmp_path, range(40), y=y))


@pytest.mark.parametrize("user_block", [0, 512, 4096])
def test_hdf5_is_read_after_any_user_block_and_while_it_is_open(tmp_path, user_block):
    with h5py.File(tmp_path / "log.dat", "w", userblock_size=user_block) as file:
        file["y"], file["u"] = VALUES.T
    with h5py.File(tmp_path / "log.dat", "r"):
        np.testing.assert_array_equal(load(tmp_path / "log.dat").values, VALUES)


def test_the_numbers_that_inspect_lists_select_the_signals(tmp_path):
    arrays = {"a": np.zeros((40, 2)), "b": np.ones((40, 3)), "drive": VALUES[:, 1], "level": VALUES[:, 0]}
    savemat(tmp_path / "run.mat", arrays)
    for source in (tmp_path / "run.mat", {name: arrays[name] for name in ("drive", "level")}):
        number = {column.heading: column.number for column in lmigen.inspect(source).columns}
        recording = load(source, outputs={"y": number["level"]}, controls={"u": number["drive"]})
        np.testing.assert_array_equal(recording.values, VALUES)


def test_stamps_that_are_only_imprecise_are_accepted():
    times = (0.025 * np.arange(400) + 0.001).round(2)
    assert load(timed(times, np.tile(VALUES, (10, 1))), time="time").sample_time == pytest.approx(0.025, rel=0.02)
