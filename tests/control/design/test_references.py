import pytest

from lmigen import Design, Noise
from lmigen.control.design.references import references


@pytest.mark.parametrize(
    ("judged", "expected"),
    [
        ("r[t] - y[t-1]", {"r": ("y", 1)}),
        ("0.1*sum(y[t-1] - r[t] - 0.01*n[t])", {"r": ("y", 1)}),
        ("lag(r[t]) - v[t-1]", {"r": ("v", pytest.approx(1))}),
        ("(1000*r[t] - v[t-1])/1000", {"r": ("v", 1000)}),
        ("y[t-1] + r[t]", {}),
        ("r[t] - y[t-1] - v[t-1]", {}),
        ("u[t] - r[t]", {}),
    ],
)
def test_a_reference_is_what_one_output_is_subtracted_from(judged, expected):
    filters = {"sum": {"num": [1], "den": [1, -0.999]}, "lag": {"num": [0.1], "den": [1, -0.9]}}
    design = Design(
        outputs=["y", "v"],
        controls=["u"],
        lag=1,
        noise=Noise(rms=1),
        filters=filters,
        measures=["r[t]", "n[t] - y[t-1]"],
        goal="hinf",
        inputs=["r", "n"],
        performance=[judged],
    )
    assert references(design) == expected
