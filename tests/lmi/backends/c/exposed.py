"""The static functions of some C text, called in this process."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def expose(text, results, headers=None):
    """A function for each name in `results`, which gives its C result type. Arrays are passed as pointers."""
    pointers = "".join(f"void (*exposed_{name})(void) = (void (*)(void)){name};\n" for name in results)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in {**(headers or {}), "unit.c": (text + pointers).encode()}.items():
            Path(folder, name).write_bytes(content)
        command = ["gcc", "-std=c99", "-O0", "-shared", "-fPIC", "unit.c", "-o", "unit.so", "-lm"]
        subprocess.run(command, cwd=folder, check=True)
        library = ctypes.CDLL(str(Path(folder, "unit.so")))

    def function(name):
        call = ctypes.CFUNCTYPE(results[name])(ctypes.c_void_p.in_dll(library, f"exposed_{name}").value)
        return lambda *given: call(*(each.ctypes if isinstance(each, np.ndarray) else each for each in given))

    return {name: function(name) for name in results}
