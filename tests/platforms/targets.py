"""Run exported controllers and a generated solver on emulated Cortex-M boards, against the host. Run: make test-targets

It prints flash and stack, and also checks the warning of Arduino's macros against Arduino's own headers.
"""

import io
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lmigen
from lmigen.base.writing.c_text import ARDUINO_MACROS
from tests.platforms.tools import ROOT, require_programs

HERE, WORK = Path(__file__).parent, ROOT / "build" / "targets"
PACKAGES = {
    "gcc": "gcc",
    "arm-none-eabi-gcc": "gcc-arm-none-eabi libnewlib-arm-none-eabi",
    "qemu-system-arm": "qemu-system-arm",
    "avr-g++": "arduino-core-avr",
}
ARDUINO_CORE = Path("/usr/share/arduino/hardware/arduino/avr")  # where Debian installs it
BOARDS = {
    "M4F": ("mps2-an386", ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16"]),
    "M7": ("mps2-an500", ["-mcpu=cortex-m7", "-mfpu=fpv5-d16"]),
}
C99 = ("-std=c99",)
CPP = ("-x", "c++", "-std=gnu++11", "-fno-exceptions")  # as Arduino compiles; this also fuses multiply-adds
WARNINGS = ("-Wall", "-Wextra", "-Werror")
MAX_SECONDS = 600


class Case(NamedTuple):
    """Generated code, the function to measure, and a program that calls it and prints CSV.

    `rtol` is the largest difference from the host that passes, relative to each column's largest value.
    """

    title: str
    source: Path
    function: str
    program: Path
    defines: tuple[str, ...] = ()
    language: tuple[str, ...] = C99
    rtol: float = 0.0


def run(*command, **options):
    ran = subprocess.run(command, cwd=WORK, capture_output=True, text=True, timeout=MAX_SECONDS, **options)
    if ran.returncode:
        sys.exit(f"{command[0]} ended with {ran.returncode}:\n{ran.stdout[-2000:]}{ran.stderr[-2000:]}")
    return ran.stdout


def controller_case(title, folder, reference, real):
    defines = (f"-DREFERENCE={reference}", f"-DREAL={real}")
    return Case(title, WORK / folder / "heater.c", "heater_step", HERE / "heater_loop.c", defines)


def write_cases():
    """Export the README's PI controller and the tracking example's, and generate the predictive example."""
    example = ROOT / "examples" / "tracking"
    tune = ["tune", example / "recording.csv", "--outputs", "outlet=3", "--controls", "power=2", "--out", "tuned"]
    run(sys.executable, "-m", "lmigen", *tune)
    common = {"prefix": "heater", "limits": {"power": (0, 100)}}
    lmigen.export_as(WORK / "tuned", "c", WORK / "pi", precision="float", **common)
    designed = lmigen.synthesize(example / "design.toml")
    lmigen.export_as(designed, "c", WORK / "full", **common)
    lmigen.example("predictive", WORK / "predictive")
    source = WORK / "predictive" / "solver" / "robust_predictive_control_solver.c"
    solver = Case("Predictive solver", source, "robust_predictive_control_solve", WORK / "predictive" / "loop.c")
    return [
        controller_case("PI in float", "pi", "outlet_setpoint", "float"),
        controller_case(f"Order {designed.controller.order} in double", "full", "target", "double"),
        solver._replace(rtol=1e-6),
        solver._replace(title="The same as C++", language=CPP, rtol=1e-6),
    ]


def program_options(case):
    return [*C99, "-O2", *WARNINGS, *case.defines, "-I", case.source.parent, case.program]


def on_host(case):
    run("gcc", *program_options(case), case.source, "-lm", "-o", "host")
    return run("./host")


def on_board(case, machine, processor):
    """Return the program's output, and the function's bytes of flash and of stack, with all that it calls."""
    gcc = ["arm-none-eabi-gcc", "-mthumb", "-mfloat-abi=hard", *processor]
    run(*gcc, *case.language, "-O2", *WARNINGS, "-ffunction-sections", "-c", case.source, "-o", "code.o")
    run(*gcc, "-nostartfiles", f"-Wl,--gc-sections,--entry={case.function}", "code.o", "-lm", "-o", "alone.elf")
    text, data = map(int, run("arm-none-eabi-size", "alone.elf").splitlines()[1].split()[:2])
    harness = [HERE / "cortex_m.c", f"-DMEASURED={case.function}", f"-Wl,--wrap={case.function}"]
    linking = ["--specs=rdimon.specs", "-Wl,--section-start=.vectors=0", "-lm", "-o", "board.elf"]
    run(*gcc, *program_options(case), *harness, "code.o", *linking)
    emulator = ["qemu-system-arm", "-M", machine, "-display", "none", "-nic", "none", "-semihosting"]
    printed, _, stack = run(*emulator, "-kernel", "board.elf", stdin=subprocess.DEVNULL).rstrip().rpartition("\n")
    return printed, text + data, int(stack)


def difference(printed, expected):
    """Return the largest relative difference. It is NaN or infinite if a step is missing, or failed its check."""
    ours, theirs = (np.genfromtxt(io.StringIO(text), delimiter=",", names=True) for text in (printed, expected))
    if ours.shape != theirs.shape or ("checked" in ours.dtype.names and not ours["checked"].all()):
        return np.inf
    columns = [name for name in theirs.dtype.names if name != "iterations"]
    return np.max([abs(ours[name] - theirs[name]).max() / abs(theirs[name]).max() for name in columns])


def arduino_faults():
    """Compile the PI controller for an Uno, and return the names that lmigen wrongly takes for Arduino's macros."""
    folders = [f"-I{ARDUINO_CORE / folder}" for folder in ("cores/arduino", "variants/standard")]
    uno = ["avr-g++", "-mmcu=atmega328p", "-DF_CPU=16000000L", "-std=gnu++11", "-Os", *folders, "-x", "c++", "-"]
    run(*uno, "-c", "-o", "uno.o", input='#include <Arduino.h>\n#include "pi/heater.h"\n')
    run("avr-gcc", "-mmcu=atmega328p", *C99, "-Os", *WARNINGS, "-c", "pi/heater.c", "-o", "uno.o")
    defined = re.findall(r"(?m)^#define (\w+) ", run(*uno, "-dM", "-E", input="#include <Arduino.h>\n"))
    return sorted(ARDUINO_MACROS.difference(defined))


def main():
    require_programs(PACKAGES)
    shutil.rmtree(WORK, ignore_errors=True)
    WORK.mkdir(parents=True)
    failures = []
    print(f"{'Code':22}{'Board':7}{'Flash':>8}{'Stack':>8}  Difference from the host")
    for case in write_cases():
        expected = on_host(case)
        for board, (machine, processor) in BOARDS.items():
            printed, flash, stack = on_board(case, machine, processor)
            found = difference(printed, expected)
            print(f"{case.title:22}{board:7}{flash:8,}{stack:8,}  {found:.1e}", flush=True)
            if not found <= case.rtol:
                failures.append(f"{case.title} on the {board} differs from the host by more than {case.rtol:g}.")
    failures += [f"{name} is no macro of Arduino's." for name in arduino_faults()]
    print("\n".join(failures) or "All agree with the host, and the names that get a warning are Arduino's macros.")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
