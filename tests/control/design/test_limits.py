"""Runaway designs are refused before any work."""

import pytest

from lmigen import Design, Filter, InputError, Noise, synthesize
from lmigen.control.design.toml_file import read_toml


@pytest.mark.parametrize(
    ("lag", "order", "cause"), [(501, 0, "lag = 501"), (2, 600, "filter slow gives 1,200"), (2, 4000, "order is 4,000")]
)
def test_too_many_states_are_refused_before_the_recording_is_read(lag, order, cause):
    with pytest.raises(InputError, match=cause):
        filters = {"slow": Filter(num=[1], den=[1] + [0] * order)}
        signals = {"outputs": ["y"], "controls": ["u"], "measures": ["slow(y[t-1])", "slow(u[t-1])"]}
        synthesize(Design(**signals, lag=lag, noise=Noise(rms=1), goal="stabilize", filters=filters), "absent.csv")


@pytest.mark.parametrize("text", ["a{} = 1", "[a{}]", '"a{}" = 1', "b = {{ a{} = 1 }}"])
def test_deep_keys(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text.format(".a" * 1500))
    with pytest.raises(InputError, match="nested too deeply"):
        read_toml(tmp_path / "deep.toml")
