"""Forged improving rays, and malformed stored evidence."""

import json

import numpy as np
import pytest

from lmigen.lmi.arithmetic.rationals import exact
from lmigen.lmi.sdp.certificates.evidence import FarkasCertificate, ImprovingRay
from tests.lmi.sdp.certificates.exact_problems import faces, problem, x, y

TINY = 2.0**-1074


def ray(origin, direction):
    return ImprovingRay(exact(np.array(origin)), exact(np.array(direction)))


def stored(evidence):
    return json.loads(json.dumps(evidence.to_dict()))


@pytest.mark.parametrize(
    ("origin", "direction", "expected"),
    [
        ([1, 1], [1, 0], True),
        ([1, TINY], [TINY, 1], True),
        ([1 - 2.0**-53, 1], [1, 0], False),  # the origin misses an LMI
        ([1, 0], [1, 0], False),  # the origin is on the boundary of a strict one
        ([1, 1], [1, -TINY], False),  # the direction leaves the feasible set
        ([1, 1], [0, 1], False),  # the cost does not fall
        ([1, 1], [0, 0], False),
    ],
)
def test_a_ray_starts_feasible_stays_feasible_and_improves(origin, direction, expected):
    assert ray(origin, direction).holds(problem((">=", x - 1), (">", y), cost=-x - 5)) == expected


@pytest.mark.parametrize(
    ("origin", "direction", "expected"), [([1, 0], [1, 1], True), ([1, TINY], [1, 1], False), ([1, 0], [1, 0], False)]
)
def test_a_ray_keeps_every_equality_exactly(origin, direction, expected):
    assert ray(origin, direction).holds(problem(("==", x - y - 1), ("==", 0 * x), cost=-x)) == expected


def test_the_constant_terms_do_not_help_a_direction():
    assert not ray([0, 0], [1, 0]).holds(problem((">=", 5 - x), cost=-x))


def test_evidence_survives_json():
    sound = ImprovingRay.from_dict(stored(ray([1, 0.1], [3, 0])))
    assert (sound.origin.rounded().tolist(), sound.direction.rounded().tolist()) == ([1, 0.1], [3, 0])
    certificate = FarkasCertificate.from_dict(stored(FarkasCertificate(faces(1, 1, None), 1e-6)))
    assert certificate.holds(problem((">", x), (">=", -x)))
    assert not certificate.holds(problem((">", x), (">=", 1 - x)))
    assert not certificate.holds(problem((">", x + 1), (">=", -x)))


@pytest.mark.parametrize("edit", [{"denominator": "-0x1"}, {"denominator": "0x0"}, {"shape": [2, 1]}, {"shape": [3]}])
@pytest.mark.parametrize("part", ["origin", "direction"])
def test_a_malformed_ray_is_refused(part, edit):
    """A negative denominator would reverse every test of a sign."""
    text = stored(ray([1, 1], [1, 0]))
    text[part] |= edit
    with pytest.raises(ValueError, match=r"denominator|dimensions|reshape"):
        ImprovingRay.from_dict(text)


@pytest.mark.parametrize(("factor", "is_valid"), [([], True), ([[1.0]], True), ([1.0], False), ([[[1.0]]], False)])
def test_a_stored_factor_is_a_matrix_or_empty(factor, is_valid):
    text = stored(FarkasCertificate(faces(1), 1e-6))
    text["dual"][0]["factor"] = factor
    if is_valid:
        assert FarkasCertificate.from_dict(text).faces[0].factor.tolist() == factor
    else:
        with pytest.raises(ValueError, match="matrix"):
            FarkasCertificate.from_dict(text)
