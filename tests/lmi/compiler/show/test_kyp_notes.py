import pytest

import lmigen

HEADER = ("dim n", "data A, E: (n, n)", "var P: symmetric(n)")


@pytest.mark.parametrize(
    "name",
    ["hinf_norm_continuous", "hinf_norm_discrete", "h2_norm_discrete", "passivity_discrete", "decay_rate_discrete"],
)
def test_the_analysis_specs_have_the_kyp_form(name):
    assert lmigen.show(name).text.count("has the KYP form in P") == 1


@pytest.mark.parametrize(
    "lines",
    [
        ("lmi a: He(P*A) < 0", "lmi b: He(P*E) < 0"),
        ("lmi a: He(P*A) + E'*P*E < 0",),
        ("lmi a: He(P*A) < 0", "lmi b: P*E == E"),
        ("var Q: symmetric(n)", "lmi a: He(P*A) + Q < 0", "lmi b: Q > 0"),
        ("lmi a: He(P*(A + i*E)) < 0 for i in 1..3",),
        ("lmi a: sum(He(P*(A + i*E)) + i*E'*P*E for i in 1..n) < 0",),
    ],
)
def test_other_specs_get_no_note(spec, lines):
    assert "KYP" not in lmigen.show(spec(*HEADER, *lines)).text
