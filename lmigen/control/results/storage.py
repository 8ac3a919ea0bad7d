"""A result as JSON. Floats are written with all their digits, so a saved certificate still holds."""

import json
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.errors import InputError
from lmigen.base.files import read_text, write_atomically
from lmigen.control.design.design import Design
from lmigen.control.identification.models import DOUBTS
from lmigen.control.identification.plants import SHAPES, PlantSet
from lmigen.control.synthesis.certificates.closed_loop import Certificate
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.certificates.filtered_set import MultiplierFilter
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.methods.interface import TracePoint
from lmigen.control.synthesis.scaling import Scaling
from lmigen.lmi.sdp.certificates.intervals import CertifiedInterval
from lmigen.version import __version__

from .gains import gains_to_list
from .record import Record, format_version
from .worst_plant import WorstPlant

FORMAT_VERSION = 3
_STATUSES = ("certified", "infeasible", "refuted", "undecided")
_PLAIN = (
    *("status", "message", "bound", "gap", "offsets", "samples", "solver", "solves", "iterations"),
    *("sample_time", "confidence", "full_bound", "seal"),
)
_LISTS = ("inputs", "notes", "warnings", "advice")
Kind = TypeVar("Kind", bound=Record)


def to_dict(result: Record) -> dict[str, Any]:
    """Convert a result to JSON's types, in the lowest format version that can hold it."""
    return {
        "format_version": format_version(result),
        "lmigen_version": __version__,
        **{key: getattr(result, key) for key in _PLAIN},
        **({"assumptions_seal": result.assumptions_seal} if result.assumptions_seal else {}),
        "goal": result.design.goal,
        "alpha": result.alpha,
        "lower_bound": result.lower_bound,
        "loss": result.loss,
        "controller": _numbers(result.controller),
        **({"gains": gains_to_list(result)} if result.gains else {}),
        **{key: list(getattr(result, key)) for key in _LISTS},
        "doubts": list(result.doubts),
        "design": result.design.to_dict(),
        "sizes": result.plants.sizes(),
        "plants": _numbers(result.plants),
        "certificate": result.certificate and _certificate_to_dict(result.certificate),
        "proof": result.proof and _proof_to_dict(result.proof),
        "trace": [step._asdict() for step in result.trace],
        **({"worst_plant": _worst_plant_to_dict(result.worst_plant)} if result.worst_plant else {}),
        **({"given": True} if result.given else {}),
        **({"counterexample": _example_to_dict(result.counterexample)} if result.counterexample else {}),
    }


def save(result: Record, path: Path) -> None:
    """Write a result atomically."""
    write_atomically(path, json.dumps(to_dict(result), allow_nan=False) + "\n")


def load(path: Path, kind: type[Kind]) -> Kind:
    """Read a result of any format version, from its file or its folder."""
    path = path / "result.json" if path.is_dir() else path
    again = "Write it again with lmigen synth --out."
    try:
        stored = json.loads(read_text(path))
        version = stored["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}, which is newer than this lmigen. Upgrade lmigen.")
        if "constraints" in stored:
            raise InputError(f"{path} is the solution of a spec. To check it, give certify its --spec and --data.")
        return _from_dict(stored, kind)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{path} is not a whole result of a synthesis: it lacks {error}. {again}") from None
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not the result of a synthesis ({error}). {again}") from None


def _from_dict(stored: dict[str, Any], kind: type[Kind]) -> Kind:
    if stored["status"] not in _STATUSES:
        raise ValueError(f"there is no status {stored['status']!r}")
    sizes = stored["sizes"]
    plants = PlantSet(**{key: _array(stored["plants"][key], sizes[a], sizes[b]) for key, (a, b) in SHAPES.items()})
    result = kind(
        **_plain_fields(stored),
        **_evidence(stored, sizes, plants.order),
        design=Design.from_dict(stored["design"]),
        plants=plants,
        trace=tuple(TracePoint(**step) for step in stored["trace"]),
    )
    _check_derived_keys(stored, result)
    return result


def _plain_fields(stored: dict[str, Any]) -> dict[str, Any]:
    """Read the fields that are numbers, texts or lists of them."""
    fields: dict[str, Any] = {key: stored[key] for key in _PLAIN} | {key: tuple(stored[key]) for key in _LISTS}
    fields |= {key: float(stored[key]) for key in ("bound", "sample_time", "confidence") if stored[key] is not None}
    fields["offsets"] = {name: float(value) for name, value in stored["offsets"].items()}
    fields["doubts"] = tuple(stored["doubts"] if stored["format_version"] > 1 else ())
    if not set(fields["doubts"]) <= set(DOUBTS):
        raise ValueError("it names an unknown doubt")
    return fields | {"assumptions_seal": stored.get("assumptions_seal", ""), "given": bool(stored.get("given"))}


def _evidence(stored: dict[str, Any], sizes: dict[str, int], plant_order: int) -> dict[str, Any]:
    """Read the evidence that the status calls for, and any proof."""
    evidence: dict[str, Any] = {"proof": stored["proof"] and _proof_from_dict(stored["proof"], sizes)}
    if stored["status"] == "certified":
        evidence["controller"] = controller = _controller(stored["controller"], sizes)
        evidence["certificate"] = _certificate_from_dict(stored["certificate"], sizes, plant_order + controller.order)
        if "worst_plant" in stored:
            evidence["worst_plant"] = _worst_plant_from_dict(stored["worst_plant"], sizes)
    elif stored["status"] == "refuted":
        evidence["counterexample"] = _example_from_dict(stored["counterexample"], sizes)
    return evidence


def _check_derived_keys(stored: dict[str, Any], result: Record) -> None:
    """Compare the keys that are stored only for readers with the evidence that they derive from."""
    for key, value in (("goal", result.design.goal), ("alpha", result.alpha), ("lower_bound", result.lower_bound)):
        if stored[key] != value:
            raise ValueError(f"its {key} is not that of its evidence")
    if stored.get("gains", []) != gains_to_list(result):
        raise ValueError("its gains are not those of its controller")


def _controller(stored: dict[str, Any], sizes: dict[str, int]) -> Controller:
    order, m, p = len(stored["A"]), sizes["m"], sizes["p"]
    shapes = {"A": (order, order), "B": (order, p), "C": (m, order), "D": (m, p)}
    return Controller(**{key: _array(stored[key], *shape) for key, shape in shapes.items()})


def _certificate_to_dict(certificate: Certificate) -> dict[str, Any]:
    stored = {"storage": certificate.storage.tolist(), "alpha": float(certificate.alpha)}
    return stored | ({"filter": _numbers(certificate.filter)} if certificate.filter else {})


def _certificate_from_dict(stored: dict[str, Any], sizes: dict[str, int], states: int) -> Certificate:
    """Read the certificate of a loop with this many states, not counting a filter's."""
    phi = None
    if "filter" in stored:
        order = len(stored["filter"]["A"])
        shapes = {"A": (order, order), "B": (order, 1), "C": (1, order)}
        phi = MultiplierFilter(**{key: _array(stored["filter"][key], *shape) for key, shape in shapes.items()})
        states += order * (sizes["mw"] + sizes["pz"])
    return Certificate(_array(stored["storage"], states, states), float(stored["alpha"]), phi)


def _worst_plant_to_dict(worst: WorstPlant) -> dict[str, Any]:
    return {"certified": False, "norm": worst.norm, "frequency": worst.frequency, "delta": worst.delta.tolist()}


def _worst_plant_from_dict(stored: dict[str, Any], sizes: dict[str, int]) -> WorstPlant:
    frequency = None if stored["frequency"] is None else float(stored["frequency"])
    return WorstPlant(_array(stored["delta"], sizes["r"], sizes["q"]), float(stored["norm"]), frequency)


def _example_to_dict(example: Counterexample) -> dict[str, Any]:
    return {"controller": _numbers(example.controller), "delta": example.delta.tolist(), "angle": example.angle}


def _example_from_dict(stored: dict[str, Any], sizes: dict[str, int]) -> Counterexample:
    delta, angle = _array(stored["delta"], sizes["r"], sizes["q"]), stored["angle"]
    return Counterexample(_controller(stored["controller"], sizes), delta, None if angle is None else float(angle))


def _proof_to_dict(proof: Proof) -> dict[str, Any]:
    pieces = [
        {"low": piece.low, "high": _finite(piece.high), "factors": [factor.tolist() for factor in piece.factors]}
        for piece in proof.pieces
    ]
    reach = {} if proof.reach is None else {"reach": proof.reach}
    return {"scaling": _numbers(proof.scaling), "level": _finite(proof.level), **reach, "pieces": pieces}


def _proof_from_dict(stored: dict[str, Any], sizes: dict[str, int]) -> Proof:
    units, n = stored["scaling"], sizes["n"]
    shapes = {
        "basis": (n, n),
        "inverse": (n, n),
        "w": [sizes["mw"]],
        "z": [sizes["pz"]],
        "u": [sizes["m"]],
        "y": [sizes["p"]],
    }
    scaling = Scaling(**{key: _array(units[key], *shape) for key, shape in shapes.items()}, d=float(units["d"]))
    pieces = [
        CertifiedInterval(
            float(piece["low"]), _infinite(piece["high"]), tuple(_array(f, len(f), len(f[0])) for f in piece["factors"])
        )
        for piece in stored["pieces"]
    ]
    reach = None if stored.get("reach") is None else float(stored["reach"])
    if reach is not None and not 0 < reach < np.inf:
        raise ValueError("the reach of its proof is not a positive number")
    return Proof(scaling, _infinite(stored["level"]), tuple(pieces), reach)


def _numbers(record: Any) -> dict[str, Any] | None:
    return None if record is None else {key: np.asarray(value).tolist() for key, value in vars(record).items()}


def _array(nested: Any, *shape: int) -> Array:
    array = np.array(nested, float)
    if array.size and array.shape != shape:
        raise ValueError(f"a matrix has the shape {array.shape}, not {shape}")
    return array.reshape(shape)


def _finite(number: float) -> float | None:
    """Replace infinity, which JSON lacks, by None."""
    return number if number < np.inf else None


def _infinite(number: float | None) -> float:
    return np.inf if number is None else float(number)
