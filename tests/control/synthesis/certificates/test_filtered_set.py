"""Forged certificates with a dynamic multiplier, on a set whose norms are known in closed form."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from lmigen import InputError
from lmigen.control.design.goal import Objective
from lmigen.control.identification.plants import SHAPES, PlantSet
from lmigen.control.synthesis.certificates.closed_loop import Certificate, holds
from lmigen.control.synthesis.certificates.filtered_set import MultiplierFilter, filtered_set
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.dissipativity.least_bound import certify_controller
from lmigen.control.synthesis.task import Task
from lmigen.lmi.arithmetic import balls, rationals
from tests.control.synthesis.loops import CIRCLE
from tests.control.synthesis.scalar_plants import gain, plant_set

# A low pass, then Δ, then a high pass. A constant Δ gives a gain of at most 0.01/0.19, and Δ = (-1)ᵗ a gain of 1.
MIXER = plant_set(A=np.diag([0.9, -0.9]), B1=[[0.1], [0]], Wx=[1, 0], G=[[0], [0.1]], C1=[0, 1])
NORM = 0.01 / 0.19
DYNAMIC = Objective("hinf", multiplier="dynamic")


@pytest.fixture(params=[balls, rationals], ids=["balls", "rationals"])
def accepts(request):
    return partial(holds, xp=request.param)


@pytest.fixture(scope="module")
def sound():
    return certify_controller(Task(MIXER, DYNAMIC), gain())


def test_the_bound_is_that_of_a_constant_plant(accepts, sound):
    assert NORM < sound.bound < 1.01 * NORM
    assert certify_controller(Task(MIXER, Objective("hinf")), gain()).bound == pytest.approx(1, rel=1e-3)
    assert accepts(MIXER, gain(), DYNAMIC, sound.bound, sound.certificate)
    assert not accepts(MIXER, gain(), DYNAMIC, 0.999 * NORM, sound.certificate)


def test_a_filter_proves_nothing_for_a_plant_that_may_drift(accepts, sound):
    assert not accepts(MIXER, gain(), Objective("hinf"), sound.bound, sound.certificate)


def test_h2_is_refused_by_name():
    with pytest.raises(InputError, match=r'"dynamic" cannot certify the goal "h2"'):
        Objective("h2", multiplier="dynamic")


@pytest.mark.parametrize("name", "ABC")
@pytest.mark.parametrize("factor", [0.0, -1.0, np.nan])
def test_the_filter_is_the_stored_one(accepts, sound, name, factor):
    phi = sound.certificate.filter
    forged = replace(sound.certificate, filter=replace(phi, **{name: factor * getattr(phi, name)}))
    assert not accepts(MIXER, gain(), DYNAMIC, sound.bound, forged)


def test_the_filter_must_be_scalar(accepts):

    lag, certificate = plant_set(A=0.5, B1=1, C1=1), Certificate(np.diag([2**0.5, 1e-3, 1e-3]), 1.0)
    idle = MultiplierFilter(np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)))
    assert accepts(lag, gain(), DYNAMIC, 2.1, replace(certificate, filter=idle))
    for wrong in ({"A": np.zeros((1, 2))}, {"B": np.zeros((1, 2))}, {"C": np.zeros((2, 1))}):
        assert not accepts(lag, gain(), DYNAMIC, 2.1, replace(certificate, filter=replace(idle, **wrong)))


def test_a_filter_cannot_hide_an_unstable_pole(accepts):
    """φ has its zero at the plant's pole, so φz does not show that mode. The storage must still decrease along it."""
    unstable = plant_set(A=2, B1=1, C1=1)
    phi = MultiplierFilter(np.zeros((1, 1)), np.ones((1, 1)), np.array([[-2.0]]))
    rng = np.random.default_rng(0)
    assert not any(
        accepts(unstable, gain(), DYNAMIC, 1e6, Certificate(T, 1.0, phi)) for T in rng.normal(size=(9, 3, 3))
    )


def test_a_supply_rate_is_checked_on_the_filtered_set(accepts):
    def rate(limit):
        return Objective("dissipative", (-np.eye(1) * limit**2, np.zeros((1, 1)), np.eye(1)), "dynamic")

    found = certify_controller(Task(MIXER, rate(1.1 * NORM)), gain())
    assert found.certificate.filter and accepts(MIXER, gain(), rate(1.1 * NORM), None, found.certificate)
    assert not accepts(MIXER, gain(), rate(0.99 * NORM), None, found.certificate)
    assert certify_controller(Task(MIXER, rate(0.99 * NORM)), gain()) is None


def random_set(rng):
    sizes = {"n": 3, "mw": 2, "m": 4, "pz": 5, "p": 6, "r": 7, "q": 8}
    return PlantSet(**{name: rng.integers(-3, 4, [sizes[s] for s in shape]) / 16 for name, shape in SHAPES.items()})


def transfer(p, points):
    """From (w, d, u) to (z, q, y_c)."""
    B, C = np.hstack([p.B1, p.G, p.B]), np.vstack([p.C1, p.Wx, p.C])
    on_u = np.vstack([p.E, p.Wu, np.zeros((len(p.C), p.B.shape[1]))])
    D = np.hstack([np.vstack([p.D1, p.Ww, p.F]), np.zeros((len(C), p.G.shape[1])), on_u])
    return C @ np.linalg.solve(points[:, None, None] * np.eye(len(p.A)) - p.A, B[None]) + D


def test_the_filtered_set_has_the_filter_after_z_and_its_inverse_before_w():
    rng, points = np.random.default_rng(0), CIRCLE[::100]
    plants = random_set(rng)
    phi = MultiplierFilter(*(rng.integers(1, 4, shape) / 8 for shape in ((2, 2), (2, 1), (1, 2))))
    response = 1 + phi.C @ np.linalg.solve(points[:, None, None] * np.eye(2) - phi.A, phi.B[None])
    expected = transfer(plants, points)
    expected[:, :5] *= response
    expected[..., :2] /= response
    np.testing.assert_allclose(transfer(filtered_set(plants, phi), points), expected, atol=1e-12)
    exact = filtered_set(plants, phi, rationals)  # these numbers are short enough for floating point to be exact
    np.testing.assert_array_equal(exact.A.rounded(), filtered_set(plants, phi).A)


def test_a_controller_with_states_follows_the_filters_states(accepts):
    plants = replace(MIXER, B=np.array([[0.1], [0]]), C=np.array([[1.0, 0]]))
    k = Controller(np.array([[0.5]]), np.ones((1, 1)), np.array([[-0.2]]), np.zeros((1, 1)))
    found = certify_controller(Task(plants, DYNAMIC), k)
    assert len(found.certificate.storage) == 2 + 2 * found.certificate.filter.order + 1
    assert accepts(plants, k, DYNAMIC, found.bound, found.certificate)
