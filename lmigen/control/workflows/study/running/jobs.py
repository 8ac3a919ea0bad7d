"""One run, as a worker carries it out. A job holds all that it reads, so workers need no shared disk."""

import hashlib
import json
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmigen.base.errors import InputError
from lmigen.base.files import read_bytes
from lmigen.control.design.design import Design
from lmigen.control.results.checksums import with_checksums
from lmigen.control.results.result import Result
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.study.cases import Case, Options, Run, recordings
from lmigen.control.workflows.study.truth.simulation import Simulation
from lmigen.control.workflows.synthesize.main_job import synthesize_with
from lmigen.control.workflows.synthesize.modules import synthesis_module
from lmigen.version import __version__

from .outcome import Outcome

# The limit on BLAS threads is one for the whole process, so runs in a threaded worker take turns.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True, eq=False)
class Job:
    """A run, with the content of its files."""

    run: Run
    contents: dict[Path, bytes]
    version: str = field(default=__version__)

    @classmethod
    def pack(cls, run: Run) -> "Job":
        """Read a run's files into a job. Raises InputError if one has changed."""
        contents = {file: read_bytes(file) for file in run.case.digests}
        for file, content in contents.items():
            if hashlib.sha256(content).hexdigest() != run.case.digests[file]:
                raise InputError(f"{file.name} changed during the study.")
        return cls(run, contents)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle paths as text, since Linux cannot unpickle a path of Windows, nor the other way round."""
        case, contents = self.run.case, {Path(file).as_posix(): content for file, content in self.contents.items()}
        return _unpickled, (case.design.to_dict(), case.simulation, case.options, self.run.draw, contents, self.version)


def _unpickled(
    tables: dict[str, Any],
    simulation: Simulation | None,
    options: Options,
    draw: int | None,
    contents: dict[str, bytes],
    version: str,
) -> Job:
    case = Case({}, Design.from_dict(tables), simulation, options, {})
    return Job(Run(case, draw), {Path(file): content for file, content in contents.items()}, version)


def perform(job: Job) -> tuple[Outcome, str | None]:
    """Carry out a job. Return the outcome, and the result as JSON. Bad input is an outcome; all else is raised."""
    import scipy.linalg  # noqa: F401  (loads its BLAS, so that the limit reaches it)
    from threadpoolctl import threadpool_limits

    if job.version != __version__:
        raise RuntimeError(f"this worker has lmigen {__version__}. Install {job.version} on it.")
    with _ONE_AT_A_TIME, threadpool_limits(1), _unpacked(job) as (design, folders):

        def as_named(text: str) -> str:
            for folder in folders:
                text = text.replace(f"{folder}{os.sep}", "")
            return text

        try:
            outcome, result = _synthesize(job.run, design)
        except InputError as error:
            return Outcome("refused", message=as_named(str(error))), None
    notes, warnings = tuple(map(as_named, result.notes)), tuple(map(as_named, result.warnings))
    saved = with_checksums(replace(result, design=job.run.case.design, notes=notes, warnings=warnings)).to_dict()
    return replace(outcome, message=as_named(outcome.message)), json.dumps(saved, allow_nan=False) + "\n"


@contextmanager
def _unpacked(job: Job) -> Iterator[tuple[Design, list[Path]]]:
    """Yield the design on temporary copies of its files, and their folders."""
    design = job.run.case.design
    if not job.contents:
        yield design, []
        return
    with tempfile.TemporaryDirectory(prefix="lmigen-") as scratch:
        copies = {file: Path(scratch, str(place), file.name) for place, file in enumerate(job.contents)}
        for file, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(job.contents[file])
        noise = replace(design.noise, phi=copies[Path(design.noise.phi)]) if design.noise.phi else design.noise
        design = replace(design, noise=noise, file=[copies[file] for file in recordings(design)] or None)
        yield design, [copy.parent for copy in copies.values()]


def _synthesize(run: Run, design: Design) -> tuple[Outcome, Result]:
    from lmigen.control.workflows.study.truth.performance import true_performance

    simulation = run.case.simulation
    recording, redraws = simulation.draw(design, run.draw) if simulation and run.draw else (None, None)
    options = run.case.options
    solver_options = SolverOptions.named(synthesis_module, options.solver, options.max_iterations, options.time_limit)
    result = synthesize_with(design, recording, solver_options, prove_optimal=options.prove_optimal)
    true, holds = None, None
    assert result.status != "refuted"  # only a given controller can be
    remarks = [*([] if result.status == "certified" else [result.message]), *result.warnings]
    if simulation and result.controller:
        plant = simulation.plant.wired(design, result.identification.fit.noise_models if result.identification else ())
        true, holds = true_performance(design, plant, result.controller, result.bound)
        if not design.model and design.lag < simulation.plant.lag:
            remarks.insert(0, f"The plant has lag {simulation.plant.lag}, so a set of lag {design.lag} misses it.")
    outcome = Outcome(
        status=result.status,
        bound=_number(result.bound),
        true=true,
        holds=None if holds is None else bool(holds),
        redraws=redraws,
        lower_bound=_number(result.lower_bound),
        gap=_number(result.gap),
        alpha=_number(result.alpha),
        order=result.plants.order,
        samples=result.samples,
        iterations=result.iterations,
        message=" ".join(remarks),
    )
    return outcome, result


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)
