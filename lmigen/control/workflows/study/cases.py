"""One point of a sweep: a design, where its recordings come from, and the solver's limits."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.control.design import settings
from lmigen.control.design.design import Design
from lmigen.control.design.noise import Noise
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.version import __version__

from .truth.simulation import Simulation, size

DESIGN_TABLES = ("data", "model", "noise", "filters", "controller", "performance", "certificate", "tuning")
SOLVER_KEYS = ("name", "max_iterations", "time_limit", "prove_optimal")
BOUNDS = tuple(entry.name for entry in fields(Noise) if entry.name != "enters")
# The keys of [data] that describe a file, and so mean nothing to a simulation.
FILE_KEYS = ("file", "time", "sheet", "decimal", "resample", "missing", "offset", "rows", "decimate")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `synthesize`."""

    solver: str | None
    max_iterations: int
    time_limit: float
    prove_optimal: bool

    @classmethod
    def read(cls, given: object) -> "Options":
        """Read the table [solver]."""
        table = settings.table("[solver]", given, SOLVER_KEYS)
        name, prove = table.get("name"), table.get("prove_optimal", False)
        if not isinstance(name, str | None):
            raise InputError(f'the solver\'s name must be in quotes, such as "clarabel", but it is {name!r}.')
        if not isinstance(prove, bool):
            raise InputError(f"prove_optimal must be true or false, but it is {prove!r}.")
        budget = Budget(
            settings.count("max_iterations", table.get("max_iterations", Budget.max_iterations)),
            settings.number("time_limit", table.get("time_limit", Budget.time_limit)),
        )
        solver = SolverOptions.named(synthesis_module, name, budget.max_iterations, budget.time_limit).solver
        return cls(solver, budget.max_iterations, budget.time_limit, prove)


@dataclass(frozen=True, eq=False)
class Case:
    """One point of a sweep. `labels` holds the swept values as shown, and `digests` a hash of each file."""

    labels: dict[str, Any]
    design: Design
    simulation: Simulation | None
    options: Options
    digests: dict[Path, str]

    @classmethod
    def read(cls, labels: dict[str, Any], tables: Mapping[str, Any], digest: Callable[[Path], str]) -> "Case":
        """Read the tables of a design and those of a study, with the swept values in place."""
        given = {title: tables[title] for title in DESIGN_TABLES if title in tables}
        simulation = None
        if "simulation" in tables:
            design = _simulated_design(given, tables["simulation"])
            simulation = Simulation.read(tables["simulation"], tables.get("plant", {}), design)
        else:
            design = Design.from_dict(given)
        if simulation is None and design.file is None:
            raise InputError('there is no recording. Set file in the design, sweep "data.file", or add [simulation].')
        files = [*recordings(design), *([Path(design.noise.phi)] if design.noise.phi else [])]
        options = Options.read(tables.get("solver", {}))
        return cls(labels, design, simulation, options, {file: digest(file) for file in files})

    @cached_property
    def identity(self) -> str:
        """A hash of all that decides the outcomes. Files count by name and content, so that a folder can move."""
        tables = self.design.to_dict()
        tables["data"]["file"] = [(file.name, self.digests[file]) for file in recordings(self.design)]
        tables["noise"]["phi"] = self.design.noise.phi and self.digests[Path(self.design.noise.phi)]
        # The order of the signals matters, so it must outlast the sorting of keys.
        parts = [__version__, tables, list(self.design.columns), asdict(self.options)]
        parts.append(self.simulation.identity() if self.simulation else [])
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def runs(self) -> list["Run"]:
        """List the case's runs: one for each draw, or just one."""
        return [Run(self, draw) for draw in range(1, self.simulation.draws + 1)] if self.simulation else [Run(self)]


@dataclass(frozen=True, eq=False)
class Run:
    """One synthesis: a case, and under a simulation the number of the draw."""

    case: Case
    draw: int | None = None

    @property
    def key(self) -> str:
        return f"{self.case.identity[:24]}-{self.draw or 0}"


def recordings(design: Design) -> list[Path]:
    """List the design's files."""
    files: Any = design.file or ()
    return [Path(file) for file in (files if isinstance(files, tuple) else [files])]


def _simulated_design(tables: dict[str, Any], simulation: object) -> Design:
    """Build the design without what describes a file, and with the noise bound that `slack` sets."""
    if isinstance(data := tables.get("data"), Mapping):
        tables["data"] = {key: value for key, value in data.items() if key not in FILE_KEYS}
        for role in ("outputs", "controls", "disturbances"):
            if isinstance(data.get(role), Mapping):
                tables["data"][role] = list(data[role])
    if isinstance(simulation, Mapping) and "slack" in simulation and isinstance(tables.get("noise", {}), Mapping):
        rms = size("sigma", simulation.get("sigma", 0)) * size("slack", simulation["slack"]) ** 0.5
        tables["noise"] = without_bound(tables.get("noise", {})) | {"rms": rms}
    return Design.from_dict(tables)


def without_bound(noise: Mapping[str, Any]) -> dict[str, Any]:
    """Return the table [noise] without its bound."""
    return {key: value for key, value in noise.items() if key not in BOUNDS}
