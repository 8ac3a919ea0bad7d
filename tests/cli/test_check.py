from lmigen.cli import main

HEAD = "problem demo\ndim n\ndata A: (n, n)\nvar P: symmetric(n)\n"


def test_a_sound_spec_is_summed_up(tmp_path, capsys):
    spec = tmp_path / "demo.lmi"
    spec.write_text(HEAD + "lmi step: [P, A*P; *, P] > 0\nclaim wrong: A == A'")
    assert main(["check", str(spec)]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "demo is well formed for all sizes",
        "  lmi step: 2*n by 2*n, symmetric and affine",
        "  claim wrong: the shapes agree; verify checks whether it holds",
    ]


def test_a_fault_goes_to_standard_error(tmp_path, capsys):
    spec = tmp_path / "demo.lmi"
    spec.write_text(HEAD + "lmi step: A*P > 0")
    assert main(["check", str(spec)]) == 2
    printed = capsys.readouterr()
    assert not printed.out
    assert "demo.lmi:5:11: step is not symmetric" in printed.err


def test_a_folder_is_no_spec(tmp_path, capsys):
    assert main(["check", str(tmp_path)]) == 2
    assert "cannot read" in capsys.readouterr().err
