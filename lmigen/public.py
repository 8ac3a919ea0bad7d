"""The public API. `lmigen` offers these names, and imports them when one is first used."""

from .api import certify, check, generate, plot, report, show, solve, synthesize, verify
from .compiler.claims.verdicts import Verification
from .compiler.show.listing import Listing
from .deploy import Written, bundle, example, export_as, to_control
from .export.systems import Systems
from .runtime.errors import InputError
from .runtime.solution import Solution
from .study.driver import run_study
from .study.table import StudyResult
from .synthesis.audit import Audit
from .synthesis.controller import Controller
from .synthesis.design import Design
from .synthesis.design_file import read_design
from .synthesis.filters import Filter
from .synthesis.inspection.findings import Inspection
from .synthesis.inspection.inspect import inspect
from .synthesis.noise import Noise
from .synthesis.plants import PlantSet
from .synthesis.result import Result
from .synthesis.supply import Supply
from .version import __version__

__all__ = [
    "Audit",
    "Controller",
    "Design",
    "Filter",
    "InputError",
    "Inspection",
    "Listing",
    "Noise",
    "PlantSet",
    "Result",
    "Solution",
    "StudyResult",
    "Supply",
    "Systems",
    "Verification",
    "Written",
    "__version__",
    "bundle",
    "certify",
    "check",
    "example",
    "export_as",
    "generate",
    "inspect",
    "plot",
    "read_design",
    "report",
    "run_study",
    "show",
    "solve",
    "synthesize",
    "to_control",
    "verify",
]
