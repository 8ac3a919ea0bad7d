"""Tables as instruments and spreadsheets lay them out."""

from datetime import timedelta

import numpy as np
import openpyxl
import pytest

from lmigen import InputError, inspect
from lmigen.control.recordings.recording import read_recording
from lmigen.control.recordings.request import Request

VALUES = np.random.default_rng(0).standard_normal((12, 2)).round(6)
ROWS = [f"{step / 2},{y},{u}" for step, (y, u) in enumerate(VALUES)]
LVM = "LabVIEW Measurement,\nSeparator,Tab\n***End_of_Header***,\n,\nChannels,2,,\nSamples,12,12,\nDelta_X,0.5,0.5,\n"


@pytest.fixture
def save(tmp_path):
    def saved(*lines):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "log.csv"

    return saved


def read(path, y="y", u="u", time=None):
    return read_recording(path, Request(columns={"y": y, "u": u}, time=time))


@pytest.mark.parametrize(
    ("above", "headings"),
    [
        ("x-axis,7,8\nsecond,Volt,Volt", ["x-axis", "7", "8"]),
        ("time,400.5,401", ["time", "400.5", "401"]),
        ("Model,MSO,x\nPoints,12\nProbe,10,10\nLabel,,\nTIME,CH1,CH2", ["TIME", "CH1", "CH2"]),
        ("Model,MSO,x\n\nt,y,u\nGain,10,10\ns,V,V", ["t", "y", "u"]),
        (LVM + "***End_of_Header***,,,\nX_Value,y,u,Comment", ["X_Value", "y", "u", "Comment"]),
        ('t,"Level\n(m)","Flow\n(l/s)"\ns,m,l/s', ["t", "Level (m)", "Flow (l/s)"]),
    ],
)
def test_nothing_above_the_table_becomes_a_sample(save, above, headings):
    path = save(above, *ROWS)
    found = inspect(path)
    assert (found.rows, [column.heading for column in found.columns]) == (12, headings)
    for columns in ((2, 3), headings[1:3]):
        np.testing.assert_array_equal(read(path, *columns).values, VALUES)


def test_a_number_that_heads_another_column_is_refused(save):
    path = save("x-axis,1,2", "second,Volt,Volt", *ROWS)
    with pytest.raises(InputError, match='heads column 3 with "2"'):
        read(path, 2, 3)
    np.testing.assert_array_equal(read(path, "'1'", "2").values, VALUES)


@pytest.mark.parametrize("remark", ['"door\nshut"', '"never closed', '"', "door", ",door", ",,5"])
def test_a_remark_beside_the_table(save, remark):
    rows = [f"{row},{remark}" if place in (3, 4) else row for place, row in enumerate(ROWS)]
    np.testing.assert_array_equal(read(save("t,y,u", *rows)).values, VALUES)


@pytest.mark.parametrize("footer", ["Total,1.5,2.5", "\nMean:,1.5,2.5", "End of data", "12 rows,,", ",,,,checked"])
def test_a_footer_is_no_sample(save, footer):
    np.testing.assert_array_equal(read(save("t,y,u", *ROWS, footer)).values, VALUES)
    if "." not in footer:
        with pytest.raises(InputError, match="line 8"):
            read(save("t,y,u", *ROWS[:6], footer, *ROWS[6:]))


def timed(save, header, times):
    return read(save(f"{header},y,u", *(f"{t},{y},{u}" for t, (y, u) in zip(times, VALUES, strict=True))), time=1)


@pytest.mark.parametrize(
    ("header", "step"),
    {"millis": 2e-3, "timeMs": 2e-3, "t (mS)": 2e-3, "TimeUS": 2e-6, "Time of day": 2, "day 3 [min]": 120}.items(),
)
def test_the_unit_in_a_header(save, header, step):
    recording = timed(save, header, range(10, 34, 2))
    assert (recording.sample_time, recording.warnings) == (step, ())


@pytest.mark.parametrize("header", ["ticks", "t (m)", "Elapsed (h:mm:ss)", "t (10 ms)", "hours or minutes"])
def test_an_ambiguous_unit_gets_a_warning(save, header):
    assert "give sample_time" in timed(save, header, range(12)).warnings[0]


def test_stamps_of_two_fields_and_of_milliseconds(save):
    stamps = [f"05:{second:02}" for second in range(12)]
    assert timed(save, "t (mm:ss)", stamps).sample_time == 1
    assert "minutes and seconds" in timed(save, "t", stamps).warnings[0]
    assert "since 1970" in timed(save, "timestamp", 1_700_000_000_000 + 50 * np.arange(12)).warnings[0]
    assert "2 s apart" in timed(save, "timestamp", 45_000.5 + np.arange(12) / 43_200).warnings[0]
    assert not timed(save, "timestamp", 45_000.5 + np.arange(12) / 100).warnings


def test_the_time_shows_whether_an_empty_row_hides_a_sample(save):
    assert read(save("T,Y,U", *ROWS[:6], ",,", *ROWS[6:]), time="t").breaks == ()
    assert read(save("t,y,u", *ROWS[:6], ",,", *ROWS[7:]), time="t").breaks == (6,)
    with pytest.raises(InputError, match="line 2"):
        read(save("t,y,u", f"about {ROWS[0]}", *ROWS[1:]), time="t")


def test_a_sheet_with_durations_a_remark_and_a_far_format(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Elapsed (h)", "y", "u"])
    for step, row in enumerate(VALUES.tolist()):
        book.active.append([timedelta(seconds=10 * step), *row])
    book.active["E5"], book.active["D7"], book.active["F30"] = "door", 4, "checked"
    book.active["Z100000"].number_format = "0.0"
    book.save(tmp_path / "log.xlsx")
    recording = read(tmp_path / "log.xlsx", time=1)
    np.testing.assert_array_equal(recording.values, VALUES)
    assert (recording.sample_time, recording.warnings) == (10, ())
