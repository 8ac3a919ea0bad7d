"""The test of the processor's arithmetic, on machines that are each wrong in one way."""

import platform
import subprocess

import pytest

from lmigen.base.writing.rendering import render
from tests.lmi.backends.c.sanitised import needs_gcc

pytestmark = needs_gcc
ON_X86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="needs the flags or registers of x86")
PROGRAM = """
#include <fenv.h>
#include <float.h>
#include <math.h>
{macros}
static int is_finite(double number) {{ return fabs(number) <= DBL_MAX; }}
{probe}
int main(void) {{ {setup}; return arithmetic_is_sound(); }}
"""
REASSOCIATE = ("-O1", "-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")
FLUSH_TO_ZERO = "__builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8000)"


@pytest.mark.parametrize(
    ("macros", "setup", "flags", "is_sound"),
    [
        pytest.param("", "", (), True, id="IEEE"),
        pytest.param("", "fesetround(FE_UPWARD)", (), False, id="rounds up"),
        pytest.param("", "fesetround(FE_DOWNWARD)", (), False, id="rounds down"),
        pytest.param("", "", ("-mfpmath=387", "-mpc32"), False, id="24 bits", marks=ON_X86),
        pytest.param("", FLUSH_TO_ZERO, (), False, id="no gradual underflow", marks=ON_X86),
        pytest.param("", "", REASSOCIATE, False, id="reassociates"),
        pytest.param("#undef NAN\n#define NAN 0", "", (), False, id="no NaN"),
        pytest.param("#undef HUGE_VAL\n#define HUGE_VAL DBL_MAX", "", (), False, id="no infinity"),
    ],
)
def test_each_departure_from_ieee_arithmetic_is_noticed(tmp_path, macros, setup, flags, is_sound):
    probe = render("solver/balls.c", used=set()).decode().partition("static int is_zero")[0]
    (tmp_path / "probe.c").write_text(PROGRAM.format(macros=macros, probe=probe, setup=setup))
    subprocess.run(["gcc", "-std=gnu99", *flags, "probe.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"]).returncode == is_sound
