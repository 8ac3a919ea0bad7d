"""The classic proofs: with any one sign flipped, a proof no longer verifies, unless it is still true."""

import re
from contextlib import suppress

import pytest

from lmigen import InputError
from lmigen.base.resources import SPECS
from lmigen.lmi.compiler.derivations.driver import verify_claims
from lmigen.lmi.compiler.parse.resolve import resolve
from lmigen.lmi.compiler.parse.syntax import parse
from lmigen.lmi.compiler.parse.tree import Step

OPPOSITES = {"+": "-", "-": "+", "<": ">", ">": "<"}
# The flips that leave a proof true, each as its number in the file, with the reason.
STILL_TRUE = {
    "bounded_real": {},
    "delay_jensen": {},
    "descriptor_finsler": {},
    "dilated_lyapunov": {},
    "dual_bounded_real": {},
    "hinf_output_feedback": {18: "the free Theta absorbs the sign"},
    "lipschitz_observer": {3: "-d meets the same bound as d"},
    "riccati_inequality": {},
    "robust_state_feedback": {},
    "static_output_feedback": {},
}


def flips(text):
    """Yield the text with each sign flipped in turn, and its line: each + and -, and each ordering that is derived."""
    for match in re.finditer(r"#.*|[-+<>]", text):
        line = text.count("\n", 0, match.start())
        is_hypothesis = text.splitlines()[line].startswith("assume")
        if match[0] in "+-" or (match[0] in "<>" and not is_hypothesis):
            yield line, text[: match.start()] + OPPOSITES[match[0]] + text[match.end() :]


def passes(path, line):
    """Return whether all statements hold. It starts at the changed line, and stops at the first that does not."""
    text = path.read_text(encoding="utf-8")
    spec = resolve(parse(path), path)

    def is_above(claim):
        return text.count("\n", 0, re.search(rf"^(claim|step) {claim.name}:", text, re.M).start()) < line

    def is_slow(claim):
        return not isinstance(claim, Step) or claim.rule == "bound"

    for claim in sorted(spec.claims, key=lambda claim: (is_above(claim), is_slow(claim))):
        if not verify_claims(spec, [claim.name], 3600).claims[claim.name].holds:
            return False
    return verify_claims(spec, [each.name for each in spec.claims if isinstance(each, Step)], 3600).status == "verified"


@pytest.mark.parametrize("name", STILL_TRUE)
def test_no_false_flip_passes(tmp_path, name):
    path = tmp_path / f"{name}.lmi"
    passing = set()
    for number, (line, text) in enumerate(flips((SPECS / "derivations" / path.name).read_text(encoding="utf-8"))):
        path.write_text(text, encoding="utf-8")
        with suppress(InputError):  # a flip in a size
            if passes(path, line):
                passing.add(number)
    assert number >= 4
    assert passing == set(STILL_TRUE[name])
