"""The files of a bundle: generated modules, a copy of the code that solves them, and what pip needs."""

import json
import keyword
import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.files import read_bytes
from lmigen.base.resources import SPECS, Located, SpecText, is_spec_text, library, locate
from lmigen.base.threads import solver_settings
from lmigen.base.writing.folders import Written, write_folder
from lmigen.base.writing.rendering import render
from lmigen.control.design.design import Design, File
from lmigen.control.design.design_file import read_design
from lmigen.control.identification.identify import identify
from lmigen.control.recordings.recording import Data
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.synthesis.search import design_controller
from lmigen.control.workflows.synthesize.advice import infeasibility_advice
from lmigen.control.workflows.synthesize.attempts import task_for
from lmigen.control.workflows.synthesize.modules import synthesis_module, synthesis_spec
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.compiler.pipeline import generate_source
from lmigen.lmi.sdp.problem.module import Module
from lmigen.lmi.sdp.solvers.choice import STRUCTURED, Solvers

from .precompiled import platform_tag, solver_files

REQUIRES = ("numpy>=2.0", "scipy>=1.13")
_PACKAGE = Path(__file__).parents[1]
_COMMON = ("version.py", "base/**/*.py", "lmi/arithmetic/*.py", "lmi/sdp/**/*.py")
_STAGES = ("lti", "recordings", "design", "identification", "synthesis", "results", "workflows/synthesize")
_FOR_DESIGN = (
    *_COMMON,
    "control/__init__.py",
    *(f"control/{stage}/**/*.py" for stage in _STAGES),
    "control/analysis/responses.py",
    "control/analysis/worst_norm.py",
    "bundles/bundled_design.py",
)
_FOR_SPEC = (
    *_COMMON,
    "lmi/compiler/values.py",
    "lmi/compiler/matlab_families.py",
    "lmi/backends/c/binding.py",
    "bundles/bundled_spec.py",
)
_LEFT_OUT = (
    "base/resources.py",
    "base/writing",
    "control/identification/inspection",
    "control/workflows/synthesize/modules.py",
)


def write_bundle(
    source: Design | File | SpecText,
    out: Path,
    name: str | None,
    data: Data | None,
    dims: Mapping[str, int] | None,
    solver: str | None = None,
) -> Written:
    """Write the bundle of a design or of a spec, whichever the source is."""
    name = package_name(name, _stem(source))
    if solver is not None and solver.lower() != "c":
        raise InputError(f"only the solver c can be built into a bundle. Choose {solver} when the bundle runs.")
    notes = [f"The package is called {name}."]
    if isinstance(source, SpecText) or (not isinstance(source, Design) and _is_spec(source)):
        if data is not None:
            raise InputError("a spec's bundle takes its data later, when it runs. Give only the sizes, with --dim.")
        files = spec_bundle(locate(source), dims or {}, name, precompile=solver is not None)
        if solver is not None:
            notes.append(f"Its solver is compiled for {platform_tag()}, and needs no compiler where it is installed.")
    elif solver is not None:
        raise InputError("the solver c is for specs, not for designs. Leave --solver out, or give a .lmi file.")
    elif dims:
        raise InputError("a design's sizes come from its recording. Leave --dim out, or give a .lmi file.")
    else:
        files = design_bundle(source if isinstance(source, Design) else read_design(source), data, name)
    return Written(write_folder(out, files, owner="bundle"), tuple(notes))


def _stem(source: Design | File | SpecText) -> str:
    if isinstance(source, Design):
        return "design"
    return "spec" if isinstance(source, SpecText) or is_spec_text(source) else Path(source).stem


def _is_spec(source: File) -> bool:
    if is_spec_text(source):
        return True
    path = Path(source)
    return path.suffix.lower() == ".lmi" or os.fspath(source) in library() or not (path.suffix or os.path.exists(path))


def package_name(given: str | None, stem: str) -> str:
    """Return the given name if it is fit for a package, or else make one from the stem of the source's file."""
    if given is None:
        return "_".join([*re.findall(r"[a-z0-9]+", re.sub(r"^[^a-z]+", "", stem.lower())), "solver"])
    if not re.fullmatch(r"[A-Za-z](\w{0,60}[A-Za-z0-9])?", given, re.ASCII) or keyword.iskeyword(given):
        raise InputError(f"{given!r} cannot name a package. Use letters, digits and underscores, as in my_solver.")
    if given.lower() in {*sys.stdlib_module_names, "numpy", "scipy", "lmigen", "pip"}:
        raise InputError(f"the name {given} belongs to another package. Choose another, such as {given}_solver.")
    return given


def design_bundle(design: Design, data: Data | None, name: str) -> dict[str, bytes]:
    """Collect the files of a design's bundle. The recording fixes the sizes, and is not copied."""
    needed = _needed_modules(design, data)
    modules = {f"{goal}_{number}": (goal, dims) for number, (goal, dims) in enumerate(needed, 1)}
    files = {
        f"{stem}.py": generate_source(synthesis_spec(goal), dims).encode() for stem, (goal, dims) in modules.items()
    }
    tables = replace(design, file=None).to_dict()
    if design.noise.phi is not None:
        phi = Path(design.noise.phi)
        tables["noise"]["phi"] = f"phi{phi.suffix.lower()}"
        files[tables["noise"]["phi"]] = read_bytes(phi)
    files["design.json"] = (json.dumps(tables, indent=2) + "\n").encode()
    goals = {stem: goal for stem, (goal, _) in modules.items()}
    return _package(name, "design", files, _FOR_DESIGN, needed[0][1], modules=goals, signals=list(design.columns))


def spec_bundle(spec: Located, dims: Mapping[str, int], name: str, precompile: bool = False) -> dict[str, bytes]:
    """Collect the files of a spec's bundle at these sizes, with its solver in C if that is to be precompiled."""
    files, module = {"problem.py": generate_source(spec, dims).encode()}, load_module(spec, dims)
    if not precompile:
        return _package(name, "spec", files, _FOR_SPEC, module.DIMS, data=module.DATA)
    files |= solver_files(module)
    package = _package(name, "spec", files, _FOR_SPEC, module.DIMS, data=module.DATA, platform=platform_tag())
    return package | {"hatch_build.py": render("bundle/hatch_build.py", platform=platform_tag())}


def _needed_modules(design: Design, data: Data | None) -> list[tuple[str, dict[str, int]]]:
    """List the goals and sizes that the synthesis asks its loader for.

    That is with this recording, with one that proves exact, and for the advice on one that is infeasible. Each solve is
    cut short, since only the requests matter.
    """
    asked: list[tuple[str, dict[str, int]]] = []

    def load(goal: str, dims: Mapping[str, int]) -> Module:
        if (goal, dict(dims)) not in asked:
            asked.append((goal, dict(dims)))
        return synthesis_module(goal, dims)

    solver_options = SolverOptions(load, Solvers(STRUCTURED), Budget(max_iterations=1))
    with solver_settings():
        found = identify(design, data)
        task = task_for(found)
        for plants in (task.plants, task.plants.centre()):
            design_controller(replace(task, plants=plants), solver_options, quick=True)
        infeasibility_advice(found, Proof(task.scaling(), np.inf, ()), solver_options)
    return asked


def _package(
    name: str, kind: str, own: Mapping[str, bytes], copied: tuple[str, ...], dims: Mapping[str, int], **values: Any
) -> dict[str, bytes]:
    values = {"name": name, "kind": kind, "dims": dims, "requires": REQUIRES, "platform": None, **values}
    inside = {
        "__init__.py": render(f"bundle/{kind}.py", **values),
        "__main__.py": render("bundle/main.py", **values),
        "py.typed": b"",
        **own,
        **{f"_lmigen/{path}": content for path, content in _sources(copied)},
    }
    return {
        "pyproject.toml": render("bundle/pyproject.toml", **values),
        "README.md": render("bundle/README.md", **values),
        **{f"{name}/{path}": content for path, content in inside.items()},
    }


def _sources(patterns: tuple[str, ...]) -> Iterator[tuple[str, bytes]]:
    """Yield lmigen's own files, with an empty __init__.py for each folder that is copied only in part."""
    paths = sorted(path.relative_to(_PACKAGE) for pattern in patterns for path in _PACKAGE.glob(pattern))
    paths = [path for path in paths if not any(map(path.is_relative_to, _LEFT_OUT))]
    for marker in sorted({folder / "__init__.py" for path in paths for folder in path.parents} - set(paths)):
        yield marker.as_posix(), b""
    for path in paths:
        yield path.as_posix(), _with_relative_imports(read_bytes(_PACKAGE / path).replace(b"\r\n", b"\n"), path)
    yield "LICENSE", read_bytes(SPECS.parent / "LICENSE").replace(b"\r\n", b"\n")


def _with_relative_imports(source: bytes, path: Path) -> bytes:
    """Rewrite a file's imports of lmigen, so that its copy imports the bundle's other copies."""
    return re.sub(rb"(?m)^( *from )lmigen\.", rb"\1" + b"." * len(path.parts), source)
