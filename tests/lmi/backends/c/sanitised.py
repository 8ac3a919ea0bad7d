"""A generated solver in a process of its own: as strict C99, under the address and undefined-behaviour sanitisers."""

import ctypes
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from lmigen.api.specs import bound
from lmigen.lmi.backends.c.calling import Compiled

needs_gcc = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
STRICT = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wconversion", "-Wshadow", "-Wvla")
ADDRESSES = ("-fsanitize=address", "--param=asan-instrumentation-with-call-threshold=0")  # calls build faster
SANITISED = (*ADDRESSES, "-fsanitize=undefined", "-fno-sanitize-recover=all")
DRIVER = """
#include "P_solver.h"
#include <fenv.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <string.h>
static P_workspace w;
int main(int count, char **words) {
    P_settings settings; P_data data; P_solution solution; P_report report;
    if (!fread(&settings, sizeof settings, 1, stdin) || !fread(&data, sizeof data, 1, stdin)) return 99;
    if (count > 1 && words[1][0] == 'u') fesetround(FE_UPWARD);
    memset(&w, 0xff, sizeof w), memset(&report, 0, sizeof report);
    FENCES
    int status = (int)P_solve(&data, &settings, &w, &solution, &report);
    fwrite(&report, sizeof report, 1, stdout), fwrite(&solution, sizeof solution, 1, stdout);
    return 10 + status;
}
"""


class Sanitised(Compiled):
    """The workspace starts as NaN, and has a fence behind each array, since a sanitiser sees a struct as one thing."""

    def __init__(self, module, flags=SANITISED):
        super().__init__(module)
        self.folder, self.arguments, prefix = tempfile.TemporaryDirectory(), [], self.sources.prefix
        folder, files = (
            Path(self.folder.name),
            {name: text.decode("ascii") for name, text in self.sources.files.items()},
        )
        before, mark, struct = files[f"{prefix}_solver.h"].partition("The workspace takes")
        arrays = re.findall(r"(\w+)\[\d+\];", struct)
        files[f"{prefix}_solver.h"] = before + mark + re.sub(r"(\w+)\[\d+\];", r"\g<0> double fence_\1[4];", struct)
        fences = "".join(f"ASAN_POISON_MEMORY_REGION(w.fence_{name}, 32);" for name in arrays)
        files["driver.c"] = DRIVER.replace("P_", f"{prefix}_").replace("FENCES", fences)
        for name, text in files.items():
            (folder / name).write_text(text)
        command = ["gcc", *STRICT, *flags, "driver.c", f"{prefix}_solver.c", "-lm", "-o", "driver"]
        built = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert built.returncode == 0, built.stderr

    def run(self, data, settings, solution, report):
        command, given = [Path(self.folder.name, "driver"), *self.arguments], bytes(settings) + data.tobytes()
        ran = subprocess.run(command, input=given, capture_output=True, env={"ASAN_OPTIONS": "detect_leaks=0"})
        assert ran.returncode >= 10 and not ran.stderr, ran.stderr.decode()
        ctypes.memmove(ctypes.byref(report), ran.stdout, ctypes.sizeof(report))
        solution[:] = self.solution = np.frombuffer(ran.stdout[ctypes.sizeof(report) :])
        return ran.returncode - 10


sanitised = cache(Sanitised)


def outcome(spec, data, *arguments, dims=None):
    module, checked = bound(spec, data, dims or {})
    return sanitised(module)(checked, *arguments)
