"""Run one group's mutants in the current folder, which must be a copy of the checkout.

pytest collects the tests once and runs them unchanged, noting which lines each runs. Each mutant is then tried in a
fork of that process, on the tests that reach it, until one fails. A Python mutant replaces a function's code in memory,
and a C mutant is written over its file.
"""

import gc
import json
import os
import re
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType

import pytest
from _pytest.runner import runtestprotocol

from .group import Group, is_within
from .mutations import Mutant, mutants_of

MAX_BYTES = 2 << 30  # a mutated size or loop bound can ask for all the memory there is
PASSED = 200  # a fork's exit code if no test failed; a smaller one is the position of the test that did


class Runner:
    """A pytest plugin that takes over the loop over the tests."""

    def __init__(self, mutants: list[Mutant]) -> None:
        self.mutants = mutants
        self.survivors: list[Mutant] = []
        self.reached: dict[pytest.Item, set[tuple[str, int]]] = defaultdict(set)
        self.seconds: dict[pytest.Item, float] = defaultdict(float)
        self.functions: dict[tuple[str, str], list[FunctionType]] = defaultdict(list)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        if session.testsfailed or not session.items:
            pytest.exit("the group's tests cannot be collected", 2)
        python = [mutant for mutant in self.mutants if mutant.path.endswith(".py")]
        c = [mutant for mutant in self.mutants if not mutant.path.endswith(".py")]
        if c:  # before any test has run in this process, where a cache could keep the unchanged C
            if _in_fork(partial(_first_failure, session.items), 600) != PASSED:
                pytest.exit("the group's tests fail without any mutant", 2)
            self._try_all(c, list(session.items))
        if python:
            self._trace(session.items, {os.path.abspath(mutant.path) for mutant in python})
            self._try_all(python, sorted(session.items, key=self.seconds.get))
        return True

    def _trace(self, tests: list[pytest.Item], paths: set[str]) -> None:
        """Run the tests unchanged, note the lines that each reaches, and find the sources' functions."""

        def note(frame, event, argument):
            if frame.f_code.co_filename not in paths:
                return None
            self.reached[test].add((frame.f_code.co_filename, frame.f_lineno))
            return note

        for test in tests:
            start = time.process_time()
            sys.settrace(note)
            failed = _first_failure([test]) != PASSED
            sys.settrace(None)
            self.seconds[test] = time.process_time() - start
            if failed:
                pytest.exit(f"{test.nodeid} fails without any mutant", 2)
        for each in gc.get_objects():
            if type(each) is FunctionType and each.__code__.co_filename in paths:
                self.functions[each.__code__.co_filename, each.__code__.co_qualname].append(each)
        gc.freeze()  # so that a fork's collector does not copy every page

    def _try_all(self, mutants: list[Mutant], tests: list[pytest.Item]) -> None:
        for mutant in mutants:
            lines = {(os.path.abspath(mutant.path), line) for line in mutant.lines}
            chosen = [test for test in tests if not lines or lines & self.reached[test]]
            limit = 3 + 3 * sum(self.seconds[test] for test in chosen) if mutant.path.endswith(".py") else 60
            original = Path(mutant.path).read_bytes()
            outcome = _in_fork(partial(self._try, mutant, chosen), limit) if chosen else PASSED
            if not mutant.path.endswith(".py"):
                Path(mutant.path).write_bytes(original)
            if outcome == PASSED:
                self.survivors.append(mutant)
            elif outcome > PASSED:
                pytest.exit(f"this mutant cannot be applied: {mutant.key}", 2)
            elif outcome >= 0:  # the same test is likely to kill the next mutant
                tests.insert(0, tests.pop(tests.index(chosen[outcome])))

    def _try(self, mutant: Mutant, tests: list[pytest.Item]) -> int:
        path = os.path.abspath(mutant.path)
        if not path.endswith(".py"):
            Path(path).write_text(mutant.text, encoding="utf-8")
        elif mutant.lines:
            code = compile(mutant.text, path, "exec")
            (changed,) = (each for each in _codes(code) if each.co_qualname == mutant.scope)
            (function,) = self.functions[path, mutant.scope]
            function.__code__ = changed
        elif not self._rebind_constant(mutant, path):
            return 0
        return _first_failure(tests)

    def _rebind_constant(self, mutant: Mutant, path: str) -> bool:
        """Change a constant in its module and where it was imported. False if the module would not load."""
        modules = [vars(module) for name, module in sys.modules.items() if name.partition(".")[0] == "lmigen"]
        (own,) = (names for names in modules if names.get("__file__") == path)
        fresh, old = dict(own), own[mutant.scope]
        try:
            exec(compile(mutant.text, path, "exec"), fresh)
        except Exception:
            return False
        new = fresh[mutant.scope]
        for names in modules:
            if names.get(mutant.scope) is old:
                names[mutant.scope] = new
        for function in (function for functions in self.functions.values() for function in functions):
            if function.__defaults__ and isinstance(old, float):
                function.__defaults__ = tuple(new if value is old else value for value in function.__defaults__)
        return True


def _codes(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _codes(constant)


def _first_failure(tests: list[pytest.Item]) -> int:
    for position, (test, following) in enumerate(zip(tests, [*tests[1:], None], strict=True)):
        if any(report.failed for report in runtestprotocol(test, log=False, nextitem=following)):
            return min(position, PASSED - 1)
    return PASSED


def _in_fork(job: Callable[[], int], seconds: float) -> int:
    """Run the job in a fork. The result is negative if it crashed or used more processor time than this."""
    child = os.fork()
    if not child:
        outcome = PASSED + 1
        try:
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
            resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))
            outcome = job()
        finally:
            os._exit(outcome)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def main(group_file: str, pattern: str, results_file: str) -> int:
    """Try the mutants whose keys match the pattern, and write their keys and the survivors as JSON."""
    group, mutants = Group.read(Path(group_file)), []
    for path, names in group.sources.items():
        found = [mutant for mutant in mutants_of(path) if group.selects(path, mutant.scope)]
        for name in names:
            if not any(is_within(mutant.scope, [name]) for mutant in found):
                sys.exit(f"{path} has no mutant in {name}: correct `sources` in {Path(group_file).name}")
        mutants += [mutant for mutant in found if re.search(pattern, mutant.key)]
    runner = Runner(mutants)
    options = ["-qq", "--tb=no", "--assert=plain", "--disable-warnings", "-p", "no:cacheprovider"]
    if pytest.main([*options, *group.tests], [runner]):
        return 2
    survivors = [(mutant.key, f"{mutant.path}:{mutant.line}") for mutant in runner.survivors]
    Path(results_file).write_text(json.dumps({"tried": [mutant.key for mutant in mutants], "survivors": survivors}))
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
