"""What a spec's bundle runs. It is copied into the bundle, so it may need only numpy and scipy."""

import argparse
import ctypes
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lmigen.base.arrays import Array
from lmigen.base.budget import Budget
from lmigen.base.data_files import given_data
from lmigen.base.errors import InputError
from lmigen.base.files import read_text
from lmigen.base.terminal.options import EXIT_CODES, add_solver_options, print_answer, solver_arguments
from lmigen.base.terminal.verbosity import add_verbose_option, log_shown
from lmigen.lmi.backends.c.binding import NAME as C_SOLVER
from lmigen.lmi.backends.c.binding import Binding, Interface, solve_with
from lmigen.lmi.compiler.matlab_families import has_vector_form, with_vector_families
from lmigen.lmi.compiler.values import (
    as_array,
    as_declared,
    as_family,
    as_members,
    is_vector_of_diagonal,
    with_data_notes,
)
from lmigen.lmi.sdp.problem.module import Module
from lmigen.lmi.sdp.solution import Solution, solve_checked
from lmigen.lmi.sdp.solvers.choice import Solvers


@dataclass(frozen=True)
class SpecBundle:
    """A spec's generated module. `precompiled` is the file that describes its solver in C, if the bundle has one."""

    module: Module
    precompiled: Path | None = None

    def solve(
        self,
        data: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        *,
        solver: str | None = None,
        max_iterations: int = Budget.max_iterations,
        time_limit: float = Budget.time_limit,
        progress: Callable[[str], None] | None = None,
    ) -> Solution:
        """Solve the spec and check the answer. `data` is a mapping by name, or a .json, .npz or .mat file.

        A bundle that holds a compiled solver uses it, unless `solver` names another.
        Raises InputError if the data are bad, or have other sizes than those of the bundle.
        """
        in_c = self.precompiled is not None if solver is None else solver.lower() == C_SOLVER
        solvers, budget = Solvers.named(None if in_c else solver), Budget(max_iterations, time_limit, progress)
        given = given_data(data)
        for name, size in self.module.DIMS.items():
            if name in given and as_array(name, given[name]).ravel().tolist() != [size]:
                raise self._misfit(f"the data give the dim {name} another value")
        declared = self.module.DATA
        vectors = [name for name in declared if len(self._counts(name)) == 1 and has_vector_form(*declared[name])]
        values = with_vector_families(lambda raw: {name: self._datum(name, raw) for name in declared}, given, vectors)
        if in_c:
            solution = solve_with(self._binding, self.module, values, budget)
        else:
            solution = solve_checked(self.module, values, solvers, budget)
        return replace(solution, message=with_data_notes(solution.message, self.module, given))

    def main(self, name: str) -> int:
        """Run the command line, and return its exit code."""
        parser = argparse.ArgumentParser(
            prog=f"python -m {name}",
            description="Solve the problem for given data, and check the answer.",
            epilog=f"Example: python -m {name} data.json",
        )
        parser.add_argument("data", type=Path, nargs="?", metavar="DATA", help="a .json, .npz or .mat file")
        add_solver_options(parser)
        add_verbose_option(parser)
        options = parser.parse_args()
        with log_shown(options.verbose), solver_arguments(options) as arguments:
            solution = self.solve(options.data, **arguments)
        print_answer(solution, options)
        return EXIT_CODES[solution.status]

    @cached_property
    def _binding(self) -> Binding:
        """Load the compiled solver."""
        if self.precompiled is None:
            raise InputError("this bundle holds no solver in C. Run lmigen bundle again, with --solver c.")
        description = json.loads(read_text(self.precompiled))
        try:
            library = ctypes.CDLL(str(self.precompiled.parent / description["library"]))
        except OSError as error:
            raise InputError(
                f"the solver in C was compiled for {description['platform']}, and cannot be loaded here: {error}. "
                "Run lmigen bundle on this platform, or choose the solver structured."
            ) from None
        return Binding(Interface(**description["interface"]), lambda: library)

    def _counts(self, name: str) -> tuple[int, ...]:
        return np.shape(getattr(self.module, "FAMILIES", {}).get(name, name))

    def _datum(self, name: str, given: Mapping[str, Any]) -> Any:
        kind, (rows, columns) = self.module.DATA[name]
        wanted = "one number" if kind == "scalar" else f"{rows} by {columns}"
        counts = self._counts(name)
        family = f"a list of {' by '.join(map(str, counts))} members"
        if name not in given:
            form = f"{family}, each {wanted}" if counts else wanted
            raise InputError(f"the data have no {name}. Add it: it is {form}.")
        found, members = as_members(name, given[name], kind, len(counts))
        if found != counts:
            raise self._misfit(f"{name} has {' by '.join(map(str, found))} members, and is not {family}")
        return as_family([self._member(*each, kind, (rows, columns), wanted) for each in members.items()], counts)

    def _member(self, name: str, array: Array, kind: str, shape: tuple[int, int], wanted: str) -> Array | float:
        rows, columns = shape
        if is_vector_of_diagonal(kind, array):
            fits = array.size == rows
        else:
            flat = (array.ndim < 2 or 1 in array.shape) and 1 in (rows, columns)
            empty = array.shape in ((0,), (0, 0))
            fits = array.shape == (rows, columns) or ((flat or empty) and array.size == rows * columns)
        if not fits:
            actual = " by ".join(map(str, array.shape))
            raise self._misfit(f"{name} is {('one number', f'a list of {actual}', actual)[array.ndim]}, not {wanted}")
        return as_declared(name, kind, array, (rows, columns), f"({rows}, {columns})")

    def _misfit(self, cause: str) -> InputError:
        sizes = ", ".join(f"{name} = {size}" for name, size in self.module.DIMS.items()) or "fixed sizes"
        return InputError(f"{cause}. This bundle was built for {sizes}: correct the data, or run lmigen bundle again.")
