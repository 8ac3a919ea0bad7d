"""Files of named arrays, as MATLAB, Simulink, dSPACE and HDF5 loggers save them."""

import h5py
import numpy as np
import pytest
import scipy.sparse
from scipy.io import savemat
from scipy.io.matlab import MatlabObject

from lmigen import InputError, inspect
from lmigen.base.data_files import read_data
from lmigen.control.recordings.recording import read_recording
from lmigen.control.recordings.request import Request

VALUES = np.random.default_rng(0).standard_normal((12, 2))
Y, U, TIME = VALUES[:, :1], VALUES[:, 1:], np.arange(12.0)[:, None]


def structs(*parts):
    return np.array([[tuple(part.values()) for part in parts]], [(field, object) for field in parts[0]])


def cell(*parts):
    box = np.empty((1, len(parts)), object)
    box[0, :] = [None] * len(parts)
    for place, part in enumerate(parts):
        box[0, place] = part
    return box


def save_73(path, variables):
    """As save -v7.3 lays a file out."""

    def put(group, name, value):
        kind = "double"
        if scipy.sparse.issparse(value):
            item = group.create_group(name)
            item.update(data=value.data, ir=np.uint64(value.indices), jc=np.uint64(value.indptr))
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, part in value.items():
                put(item, field, part)
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=np.uint16([[ord(letter)] for letter in value])), "char"
        elif value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for field in value.dtype.names:
                refer(item, field, value[field])
        elif value.dtype == object:
            item, kind = refer(group, name, value), "cell"
        elif not value.size:
            item = group.create_dataset(name, data=np.uint64(value.shape))
            item.attrs["MATLAB_empty"] = 1
        else:
            item = group.create_dataset(name, data=value.T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    def refer(group, name, parts):
        store = file.require_group("#refs#")
        references = [[put(store, str(len(store)), part).ref] for part in parts.flat]
        return group.create_dataset(name, data=references, dtype=h5py.ref_dtype)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)


def read(path, y="y", u="u", time=None):
    return read_recording(path, Request(columns={"y": y, "u": u}, time=time))


IDDATA = {"OutputData": cell(VALUES), "OutputName": cell("y", "u"), "SamplingInstants": cell(TIME), "TimeUnit": "hours"}
DSPACE = {"X": {"Data": TIME, "Unit": "h"}, "Y": structs({"Name": "y", "Data": Y}, {"Name": "u", "Data": U})}
SCOPE = {"hours": TIME, "signals": structs({"label": "y", "values": Y.reshape(1, 1, -1)}, {"label": "u", "values": U})}


@pytest.mark.parametrize("save", [savemat, save_73])
@pytest.mark.parametrize(
    ("struct", "paths"),
    [
        (IDDATA, ("day.OutputData{1}(:,1)", "day.OutputData{1}(:,2)", "day.SamplingInstants{1}")),
        (DSPACE, ("day.Y(1).Data", "day.Y(2).Data", "day.X.Data")),
        (SCOPE, ("day.signals(1).values", "day.signals(2).values", "day.hours")),
    ],
)
def test_signals_by_path_and_by_label_in_a_workspace(tmp_path, save, struct, paths):
    path, others = tmp_path / "rig.mat", {"omega": np.ones((1, 40)), "K": scipy.sparse.eye(5).tocsc(), "who": "lab"}
    save(path, {"day": struct, **others})
    found = inspect(path)
    assert {column.heading: column.rows for column in found.columns} == {
        "y": None,
        "u": None,
        paths[2]: None,
        "omega": 40,
    }
    assert "K (5 by 5)" in " ".join(found.notes)
    for columns in (paths, ("y", "u", paths[2])):
        recording = read(path, *columns)
        np.testing.assert_array_equal(recording.values, VALUES)
        assert recording.sample_time == 3600


def test_an_object_of_an_older_class_and_a_label_given_twice(tmp_path):
    savemat(tmp_path / "z.mat", {"z": MatlabObject(structs(IDDATA), "iddata")})
    np.testing.assert_array_equal(read(tmp_path / "z.mat").values, VALUES)
    savemat(tmp_path / "z.mat", {"a": DSPACE, "b": DSPACE})
    with pytest.raises(InputError, match=r"no vector y.*b\.Y\(1\)\.Data"):
        read(tmp_path / "z.mat")


def test_hdf5_tables_and_links_beside_what_is_too_large_to_read(tmp_path):
    path = tmp_path / "rig.dat"
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(path, "w") as file:
        other["y"] = file["raw/ch0"] = Y
        file["log"] = np.rec.fromarrays([TIME[:, 0], U[:, 0]], names="t,u")
        file.update(y=h5py.SoftLink("/raw/ch0"), lost=h5py.SoftLink("/no"), far=h5py.ExternalLink("other.h5", "y"))
        file["raw/again"] = h5py.SoftLink("/raw")
        file.create_dataset("camera", (10**6, 1024, 1024), "uint8", chunks=(1, 64, 64))
        file.create_dataset("sound", (10**13,), "int16", chunks=(1024,))
    assert [column.heading for column in inspect(path).columns] == ["log.t", "log.u", "raw.ch0", "sound", "y"]
    for y in ("y", "/raw/ch0"):
        np.testing.assert_array_equal(read(path, y, "log.u").values, VALUES)
    with pytest.raises(InputError, match="GB of memory"):
        read(path, "y", "sound")


def test_numpy_files_with_fields_and_objects(tmp_path):
    np.save(tmp_path / "log.npy", np.rec.fromarrays(VALUES.T, names="y,u"))
    np.savez(tmp_path / "log.npz", y=Y, u=U, settings={"gain": 2})
    for path in tmp_path.iterdir():
        assert [column.heading for column in inspect(path).columns] == ["y", "u"]
        np.testing.assert_array_equal(read(path).values, VALUES)


@pytest.mark.parametrize("save", [savemat, save_73])
@pytest.mark.parametrize("in_struct", [False, True])
def test_the_data_of_a_spec(tmp_path, save, in_struct):
    plant = {"A": VALUES[:3], "S": scipy.sparse.csc_array(np.triu(VALUES[:3])), "E": np.zeros((0, 3))}
    save(tmp_path / "plant.mat", {"plant": plant} if in_struct else plant | {"who": "lab"})
    data = read_data(tmp_path / "plant.mat")
    for name, expected in (plant | {"S": plant["S"].toarray()}).items():
        np.testing.assert_array_equal(data[name], expected, strict=True)
