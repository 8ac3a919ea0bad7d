"""What a design's bundle runs. It is copied into the bundle, so it may need only numpy and scipy."""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lmigen.base.budget import Budget
from lmigen.base.errors import InputError
from lmigen.base.files import read_text, require_folder
from lmigen.base.terminal.options import EXIT_CODES, add_solver_options, print_answer, solver_arguments
from lmigen.base.terminal.verbosity import add_verbose_option, log_shown
from lmigen.control.design.design import Design
from lmigen.control.recordings.recording import Data
from lmigen.control.results.recheck import Audit, audit
from lmigen.control.results.result import Result, opened
from lmigen.control.synthesis.methods.interface import SolverOptions
from lmigen.control.workflows.synthesize.main_job import synthesize_with
from lmigen.lmi.sdp.problem.module import Module

_MEANINGS = {
    "n": "the number of states",
    "q": "the number of uncertain coefficients in each equation",
    "r": "the number of noisy directions",
    "k": "the rank of the supply rate's R",
}


@dataclass(frozen=True)
class DesignBundle:
    """A design, with the generated modules that it needs, as (goal, module). The first is for its own sizes."""

    folder: Path
    modules: Sequence[tuple[str, Module]]

    @property
    def design(self) -> Design:
        """The design that was bundled, without its recording."""
        tables = json.loads(read_text(self.folder / "design.json"))
        if "phi" in tables["noise"]:
            tables["noise"]["phi"] = self.folder / tables["noise"]["phi"]
        return Design.from_dict(tables)

    def synthesize(
        self,
        data: Data,
        *,
        order: int | None = None,
        max_loss: float | None = None,
        prove_optimal: bool = False,
        solver: str | None = None,
        max_iterations: int = Budget.max_iterations,
        time_limit: float = Budget.time_limit,
        progress: Callable[[str], None] | None = None,
    ) -> Result:
        """Design and certify a controller from a recording: a path, or a mapping from each signal to its samples.

        Raises InputError if the recording is bad, or leads to other sizes than those of the bundle.
        """
        solver_options = SolverOptions.named(self._load, solver, max_iterations, time_limit, progress)
        return synthesize_with(
            self.design, data, solver_options, order=order, max_loss=max_loss, prove_optimal=prove_optimal
        )

    def certify(self, result: Result | Path | str, *, exact: bool = False) -> Audit:
        """Check a result, or a saved one, with no solver."""
        return audit(opened(result), self._load, exact)

    def main(self, name: str) -> int:
        """Run the command line, and return its exit code."""
        parser = argparse.ArgumentParser(
            prog=f"python -m {name}",
            description="Design a certified controller from a recording.",
            epilog=f"Example: python -m {name} recording.csv --out result",
        )
        parser.add_argument("recording", type=Path, nargs="+", metavar="RECORDING", help="a file for each experiment")
        parser.add_argument("--out", type=Path, metavar="DIR", help="the folder for result.json")
        parser.add_argument("--order", type=int, metavar="N", help="reduce the controller to at most N states")
        parser.add_argument("--max-loss", type=float, metavar="PERCENT", help="or until the bound rises this much")
        parser.add_argument("--prove-optimal", action="store_true", help="also prove a lower bound, for every alpha")
        add_solver_options(parser)
        add_verbose_option(parser)
        options = parser.parse_args()
        if options.out:
            require_folder(options.out)
        with log_shown(options.verbose), solver_arguments(options) as arguments:
            arguments |= {key: getattr(options, key) for key in ("order", "max_loss", "prove_optimal")}
            result = self.synthesize(options.recording, **arguments)
        if options.out:
            result.save(options.out / "result.json")
        print_answer(result, options)
        return EXIT_CODES[result.status]

    def _load(self, goal: str, dims: Mapping[str, int]) -> Module:
        for known, module in self.modules:
            if (known, dict(dims)) == (goal, module.DIMS):
                return module
        built = self.modules[0][1].DIMS
        differences = [
            f"{_MEANINGS.get(name, f'the size {name}')} is {size}, not {built.get(name)}"
            for name, size in dims.items()
            if size != built.get(name)
        ]
        raise InputError(
            f"this bundle was built for other sizes: {'; '.join(differences) or f'the goal is {goal}'}. "
            "Sizes change where a recording has less noise, or excites the plant less, than the one that the bundle "
            "was built from. Record again, or run lmigen bundle with --data and this recording."
        )
