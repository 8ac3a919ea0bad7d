import pytest


@pytest.fixture
def tables():
    """A study of a first-order plant, whose runs take a few hundredths of a second."""
    return {
        "design": {
            "data": {"outputs": ["y"], "controls": ["u"], "disturbances": ["w"], "lag": 1},
            "noise": {"rms": 0.12},
            "controller": {"measures": ["y[t-1]"]},
            "performance": {"goal": "hinf", "outputs": ["y[t-1]", "0.5*u[t]"]},
        },
        "simulation": {"samples": 200, "sigma": 0.1},
        "plant": {"equations": {"y": "0.8*y[t-1] + u[t-1] + 0.5*w[t-1]"}},
    }
