"""What an export in C tells the user of a small target, and that following it works."""

import re

from lmigen import export_as, synthesize
from tests.control.export.designs import design, recording, result


def in_float(found, folder, **options):
    """Return the notes, and whether the code computes in double."""
    notes = " ".join(export_as(found, "c", folder, precision="float", **options).notes)
    return notes, "double" in (folder / "controller.c").read_text()


def test_leaving_out_the_noise_avoids_double(tmp_path):
    notes, has_double = in_float(result("integrator"), tmp_path)
    assert has_double and "--zero n avoids that" in notes
    assert not in_float(result("integrator"), tmp_path, zero=["n"])[1]


def test_the_suggested_weight_and_filter_avoid_double(tmp_path):
    def designed(measure):
        return synthesize(design(measures=[measure]), recording())

    notes, has_double = in_float(designed("smooth(y[t-1]) - 0.002*u[t-1]"), tmp_path)
    assert has_double and "take the filter smooth out" in notes
    weight = re.search(r"weight 0.002 as (\d+/\d+)", notes)[1]
    assert not in_float(designed(f"y[t-1] - {weight}*u[t-1]"), tmp_path)[1]


def test_a_signal_named_like_a_macro_of_arduino_gets_a_warning(tmp_path):
    found = synthesize(design(disturbances={"SP": "w"}, measures=["y[t-1]", "SP[t]"]), recording())
    assert "On Arduino, a macro has the name SP," in export_as(found, "c", tmp_path / "a").notes[-1]
    assert "Arduino" not in " ".join(export_as(result(), "c", tmp_path / "b").notes)
