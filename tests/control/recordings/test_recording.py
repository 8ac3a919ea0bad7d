"""Recordings in the forms in which people save them."""

import numpy as np
import pytest
from scipy.io import savemat

from lmigen.base.errors import InputError
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.design.samples import load_recording

VALUES = np.array([[0.5, -1.0], [1.25, 0.002], [-3.0, 4.0]])
BODY = "0.5,-1\n1.25,2e-3\n-3,4\n"


def design(y="level", u="flow rate"):
    return Design(outputs={"y": y}, controls={"u": u}, lag=1, noise=Noise(rms=1), measures=["y[t-1]"], goal="stabilize")


def read(tmp_path, text, *columns, encoding="utf-8"):
    path = tmp_path / "log.txt"
    path.write_bytes(text.encode(encoding))
    return load_recording(design(*columns), path)


@pytest.mark.parametrize(
    "text",
    [
        "level,flow rate\n" + BODY,
        "Level , Flow Rate ,\r\n 0.5 , -1 ,\r\n\r\n1.25,2D-3,\r\n−3,+4,\r\n,,\r\n",
        "# level,flow rate\n" + BODY + "# stopped at 12:00\n",
        "Rig 7\nSample time,0.01\n\nlevel,flow rate\nm,l/s\n" + BODY,
        "sep=;\nlevel;flow rate\n0,5;-1\n1,25;0,002\n-3;4",
        '"level","flow rate"\n"0,5","-1"\n"1,25","0,002"\n"-3","4"\n',
        "flow rate\tlevel\t\n-1\t0.5\t\n2e-3\t1.25\t\n4\t-3\t\n",
        "  level   flow rate\n  0.5  -1\n 1.25  2e-3\n -3 4 # valve shut\n",
        'level "flow rate"\n' + BODY.replace(",", " "),
        ",time,level,flow rate,remark\n0,2024-01-02 10:00,0.5,-1,\n1,2024-01-02 10:01,1.25,2e-3,a_b\n2,later,-3,4,\n",
        "```csv\nlevel|flow rate\n" + BODY.replace(",", "|") + "```\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_with_a_header(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding=encoding).values, VALUES)


@pytest.mark.parametrize(
    "text",
    [BODY, "a,b\n" + BODY, "Test of 3 May\n% raw\n" + BODY, "   5.0e-01\t  -1\t\n   1.25\t   2e-3\t\n  -3\t   4\t\n"],
)
def test_columns_by_number(tmp_path, text):
    np.testing.assert_array_equal(read(tmp_path, text, 2, 1).values, VALUES[:, ::-1])


@pytest.mark.parametrize(("header", "encoding"), [("Air (°C)", "cp1252"), ("Air （°C）", "utf-8")])
def test_a_header_whose_symbols_were_saved_another_way(tmp_path, header, encoding):
    recording = read(tmp_path, f"{header},u\n{BODY}", "Air (°C)", "u", encoding=encoding)
    np.testing.assert_array_equal(recording.values, VALUES)
    with pytest.raises(InputError, match="as UTF-8"):
        read(tmp_path, f"T°1,Tµ1\n{BODY}", "T°1", 2, encoding="cp1252")


def test_what_was_assumed_is_noted(tmp_path):
    notes = " ".join(read(tmp_path, "LEVEL;flow rate\nm;l\n0,5;1\n2;3\n").notes)
    assert "column LEVEL" in notes
    assert "line 3" in notes
    assert "decimal marks" in notes


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        ("", (), "no rows of numbers"),
        (BODY, (), "no header"),
        ("levle,flow rate\n" + BODY, (), "Did you mean levle"),
        ("a,b,a\n1,2,3\n", ("a", "b"), "several columns"),
        ("t,b\n" + BODY, ("T", "b"), "no column T"),
        ("a,b\n0,5,1,5\n2,5,3,5\n", ("a", "b"), "2 names.*4 values"),
        ("a;b\n1,250;2\n3,500;4\n", ("a", "b"), "line 2.*decimals or thousands"),
        ("a;b\n1,25;2\n3.500;4\n", ("a", "b"), "line 3 has a decimal point"),
        (BODY, (1, 3), "has 2"),
        (BODY, (1, 1), "both read column 1"),
        ("u,y\n" + BODY, (1, 2), "heads column 2"),
        ("0,1\n" + BODY, (1, 2), "a header or a sample"),
        (BODY + "1,\n" + BODY, (1, 2), r"line 4, column 2 \(u\).*missing"),
        ("NaN,NaN\n" + BODY, (1, 2), "line 1, column 1.*missing"),
        (BODY + "#N/A,1\n", (1, 2), "line 4, column 1.*missing"),
        (BODY + "1,inf\n", (1, 2), "line 4.*not a finite number"),
        (BODY + "1_0,1\n", (1, 2), "line 4.*not a finite number"),
        (BODY + ",\n" + BODY, (1, 2), "line 4.*may be missing"),
        (BODY + "#1,2\n" + BODY, (1, 2), "line 4.*may be missing"),
        (BODY + "1,2,3\n", (1, 2), "line 4.*3 cells"),
        ("1 2 3\n4 6\n7 8 9\n", (1, 2), "line 2.*2 cells"),
        ("4 6\nabout 1.5 2\n7 8\n9 1\n", (1, 2), "line 2.*3 cells"),
    ],
)
def test_ambiguous_files_are_refused(tmp_path, text, columns, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, *columns)


def test_array_files(tmp_path):
    savemat(tmp_path / "vectors.mat", {"a": VALUES[:, :1], "b": VALUES[:, 1], "title": "rig"})
    savemat(tmp_path / "matrix.mat", {"log": VALUES.T, "Ts": 0.1})
    np.savez(tmp_path / "vectors.npz", a=VALUES[:, 0], b=VALUES[:, 1])
    np.save(tmp_path / "matrix.npy", VALUES)
    for path in tmp_path.iterdir():
        right, wrong = (("a", "b"), (1, 3)) if path.stem == "vectors" else ((1, 2), ("a", "b"))
        np.testing.assert_array_equal(load_recording(design(*right), path).values, VALUES)
        with pytest.raises(InputError, match=r"is column 3, but|no vector a"):
            load_recording(design(*wrong), path)
        path.write_bytes(path.read_bytes()[:140])
        with pytest.raises(InputError, match="damaged"):
            load_recording(design(*right), path)


@pytest.mark.parametrize("keys", [("y", "u"), ("level", "flow rate")])
def test_arrays_by_name_or_by_header(keys):
    arrays = dict(zip(keys, (VALUES[:, 0].tolist(), VALUES[:, 1:]), strict=True))
    np.testing.assert_array_equal(load_recording(design(), arrays).values, VALUES)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (None, "no recording"),
        ("absent.csv", "cannot read"),
        ("book.xls", "as CSV"),
        (VALUES, "a mapping"),
        ({"y": [1, 2]}, "has no u"),
        ({"y": [1, 2], "u": [1]}, "differ in length"),
        ({"y": [1, np.nan], "u": [1, 2]}, "index 1"),
        ({"y": np.ma.array([1, 2], mask=[1, 0]), "u": [1, 2]}, "index 0"),
        ({"y": [1j, 2], "u": [1, 2]}, "real numbers"),
        ({"y": VALUES, "u": [1, 2]}, "shape"),
    ],
)
def test_bad_sources(data, message):
    with pytest.raises(InputError, match=message):
        load_recording(design(), data)
