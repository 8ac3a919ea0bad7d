"""The fields of a result, without its methods, so that storage, wording and checks need not import `Result`."""

from dataclasses import dataclass, field, replace
from typing import Literal

from lmigen.control.design.design import Design
from lmigen.control.design.goal import Objective
from lmigen.control.identification.identify import Identification
from lmigen.control.identification.plants import PlantSet
from lmigen.control.synthesis.certificates.closed_loop import Certificate
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.methods.interface import TracePoint
from lmigen.control.synthesis.pid import Pid, pid_gains
from lmigen.control.synthesis.task import Task

from .worst_plant import WorstPlant

# The keys of a design that format version 2 has. Never add to them: a design with any other key needs version 3.
_VERSION_2_KEYS = {
    "data": {
        *("file", "outputs", "controls", "disturbances", "lag", "time", "sample_time"),
        *("offset", "missing", "sheet", "rows", "decimate"),
    },
    "noise": {"energy", "rms", "amplitude", "margin", "confidence", "phi", "enters"},
    "controller": {"measures", "structure", "limits"},
    "performance": {"goal", "inputs", "outputs", "supply"},
}
# The same for each entry of the tables whose entries the user names.
_VERSION_2_ENTRY_KEYS = {
    "model": {"kind", "poles", "paths", "noise_poles", "noise_zeros"},
    "filters": {"num", "den", "domain"},
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Record:
    """The fields of `Result`, whose docstring describes them."""

    status: Literal["certified", "infeasible", "refuted", "undecided"]
    message: str
    design: Design
    plants: PlantSet
    bound: float | None = None
    controller: Controller | None = None
    gap: float | None = None
    full_bound: float | None = None
    certificate: Certificate | None = None
    proof: Proof | None = None
    counterexample: Counterexample | None = None
    worst_plant: WorstPlant | None = None
    given: bool = False
    trace: tuple[TracePoint, ...] = ()
    inputs: tuple[str, ...] = ()
    offsets: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    sample_time: float | None = None
    confidence: float | None = None
    samples: int = 0
    solver: str = ""
    solves: int = 0
    iterations: int = 0
    seal: str = ""
    assumptions_seal: str = ""
    identification: Identification | None = None

    @property
    def alpha(self) -> float | None:
        """The α of the certificate's multiplier, or None for exact data, which needs none."""
        return None if self.certificate is None or self.plants.exact else self.certificate.alpha

    @property
    def lower_bound(self) -> float | None:
        """With `prove_optimal`: a bound that no controller can beat with a constant multiplier."""
        if self.proof is None or self.bound is None:
            return None
        return self.proof.level * self.proof.scaling.gain

    @property
    def gains(self) -> tuple[Pid, ...] | None:
        """For a design with a `structure`: each control's gains, read from the certified matrices."""
        if self.controller is None or self.design.structure is None:
            return None
        loops, design = pid_gains(self.controller, self.sample_time or 1.0), self.design
        weights = design.setpoint_weight or [1.0] * len(loops or ())
        c = 0.0 if design.derivative == "measurement" else 1.0
        return loops and tuple(replace(loop, b=b, c=c) for loop, b in zip(loops, weights, strict=True))

    @property
    def loss(self) -> float | None:
        """The percentage by which reducing the controller, or its structure, raised the bound. It can be negative."""
        return 100 * (self.bound / self.full_bound - 1) if self.bound and self.full_bound else None


def version_2_assumptions(record: Record) -> dict[str, object]:
    """Collect the assumptions that format version 1 has no place for. A record with none is stored in that version."""
    design, tables = record.design, record.design.to_dict()
    parts = {
        "model": tables.get("model"),
        "rows": design.rows,
        "decimate": design.decimate,
        "structure": design.structure,
        "limits": tables["controller"].get("limits"),
        "given": record.given,
        "doubts": record.doubts,
    }
    return {key: value for key, value in parts.items() if value}


def version_3_settings(record: Record) -> dict[str, object]:
    """Collect the design's settings that format version 2 has no place for, by their dotted keys."""
    settings: dict[str, object] = {}
    for title, table in record.design.to_dict().items():
        if title in _VERSION_2_ENTRY_KEYS:
            for name, entry in table.items():
                settings |= {f"{title}.{name}.{key}": entry[key] for key in entry.keys() - _VERSION_2_ENTRY_KEYS[title]}
        else:
            settings |= {f"{title}.{key}": table[key] for key in table.keys() - _VERSION_2_KEYS.get(title, set())}
    return settings


def format_version(record: Record) -> int:
    """Return the lowest format version that can hold the record. A filter needs a setting of version 3."""
    if version_3_settings(record):
        return 3
    return 2 if version_2_assumptions(record) else 1


def task_of(record: Record) -> Task:
    """Rebuild the synthesis problem that the record answers."""
    return Task(
        record.plants, Objective.of(record.design), record.identification.scales if record.identification else None
    )
