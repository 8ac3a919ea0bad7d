"""Finished runs on disk, each under a hash of all that decided it. That is all there is to resuming."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import get_args, get_type_hints

from lmigen.base.errors import InputError
from lmigen.base.files import write_atomically

from .outcome import Outcome, Status

FORMAT_VERSION = 1
_TYPES = {key: kind for key, kind in get_type_hints(Outcome).items() if key != "status"}


@dataclass(frozen=True)
class Store:
    """A study's folder, where runs/KEY.json holds an outcome and results/KEY.json the result of its synthesis."""

    folder: Path

    def finished(self) -> set[str]:
        """List the keys of the stored runs."""
        return {path.stem for path in (self.folder / "runs").glob("*.json")}

    def result(self, key: str, outcome: Outcome) -> str | None:
        """Return the path of the run's result within the folder, if it has one."""
        return None if outcome.status in ("refused", "failed") else f"results/{key}.json"

    def save(self, key: str, outcome: Outcome, result: str | None) -> None:
        """Store a run. The outcome is written last, so a run that has one is whole."""
        if result is not None:
            write_atomically(self.folder / "results" / f"{key}.json", result)
        values = asdict(outcome) | ({"true": "inf"} if outcome.true == math.inf else {})
        stored = {"format_version": FORMAT_VERSION, "outcome": values}
        write_atomically(self.folder / "runs" / f"{key}.json", json.dumps(stored) + "\n")

    def load(self, key: str) -> Outcome | None:
        """Read an outcome. Return None if the run's files are missing or damaged, so that it is made again."""
        path = self.folder / "runs" / f"{key}.json"
        try:
            stored = json.loads(path.read_bytes())
            newer = stored["format_version"] > FORMAT_VERSION
            values = {} if newer else dict(stored["outcome"])
        except (OSError, ValueError, TypeError, KeyError):
            return None
        if newer:
            raise InputError(f"{path} was written by a newer lmigen. Upgrade lmigen, or choose another folder.")
        if values.get("true") == "inf":
            values["true"] = math.inf
        if values.keys() != {"status", *_TYPES} or values["status"] not in get_args(Status):
            return None
        if not all(isinstance(values[name], kind) for name, kind in _TYPES.items()):
            return None
        outcome = Outcome(**values)
        result = self.result(key, outcome)
        return outcome if result is None or (self.folder / result).is_file() else None
