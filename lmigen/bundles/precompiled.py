"""The files that add a compiled solver to a spec's bundle, and the platform tag of its wheel."""

import json
import platform
import re
import sys
import sysconfig
from dataclasses import asdict

from lmigen.lmi.backends.c.building import LIBRARY_SUFFIX
from lmigen.lmi.backends.c.caching import build_solver
from lmigen.lmi.backends.c.calling import Compiled
from lmigen.lmi.sdp.problem.module import Module


def solver_files(module: Module) -> dict[str, bytes]:
    """Compile the module's solver. Return the library, its description for `bundled_spec`, and its sources."""
    solver, library = Compiled(module), f"c/solver{LIBRARY_SUFFIX}"
    description = {"library": library, "platform": platform_tag(), "interface": asdict(solver.interface)}
    return {
        "solver.json": (json.dumps(description) + "\n").encode(),
        library: build_solver(solver.sources),
        **{f"c/{name}": content for name, content in solver.sources.files.items()},
    }


def platform_tag() -> str:
    """Return a wheel's tag for the platform that this machine's compiler builds for, such as win_amd64."""
    if sys.platform == "darwin":  # Python's own tag may name two processors, and an older system
        return f"macosx_{platform.mac_ver()[0].partition('.')[0]}_0_{platform.machine()}"
    return re.sub(r"\W", "_", sysconfig.get_platform())
