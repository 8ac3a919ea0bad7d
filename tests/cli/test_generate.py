import runpy

import pytest

from lmigen.cli import main

TEXT = "dim n, m\nvar K: (m, n)\nlmi small: [I, K; *, I] >= 0\n"


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "small.lmi"
    path.write_text(TEXT)
    return path


@pytest.mark.parametrize("dims", ["--dim n=3 m=2", "--dim m=2 --dim n=3", "--dim n=3,m=2", "--dim n = 3, m = 2"])
def test_the_module_is_written(spec, tmp_path, dims):
    out = tmp_path / "new" / "small.py"
    assert main(["generate", str(spec), *dims.split(), "--out", str(out)]) == 0
    assert runpy.run_path(str(out))["VARIABLES"]["K"].shape == (2, 3)


def test_without_a_file_the_module_is_printed(spec, capsys):
    assert main(["generate", str(spec), "--dim", "n=1", "m=1"]) == 0
    assert "# Source: small.lmi\n" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("dims", "message"),
    [("n=3", "no value for the dim m"), ("n=3 m=two", "m=two is not a size"), ("n=3 m=1 n=4", "two values for n")],
)
def test_faulty_sizes_leave_the_file_alone(spec, tmp_path, capsys, dims, message):
    out = tmp_path / "small.py"
    out.write_text("earlier")
    assert main(["generate", str(spec), "--dim", *dims.split(), "--out", str(out)]) == 2
    assert message in capsys.readouterr().err
    assert out.read_text() == "earlier"


def test_the_spec_is_not_overwritten(spec, capsys):
    assert main(["generate", str(spec), "--dim", "n=1", "m=1", "--out", str(spec)]) == 2
    assert "would overwrite the spec" in capsys.readouterr().err
    assert spec.read_text() == TEXT
