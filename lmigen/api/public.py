"""The public API. `lmigen` offers these names, and imports them when one is first used."""

from ..runtime import threads  # noqa: F401  (must be the first to load scipy)

# isort: split
from ..commissioning.judging import Judgement
from ..commissioning.tracking import Tuning
from ..compiler.claims.verdicts import Verification
from ..compiler.show.listing import Listing
from ..deploy.folders import Written
from ..deploy.systems import Systems
from ..design.design import Design
from ..design.design_file import read_design
from ..design.filters import Filter
from ..design.noise import Noise
from ..design.supply import Supply
from ..identification.inspection.findings import Inspection
from ..identification.inspection.inspect import inspect
from ..identification.plants import PlantSet
from ..results.recheck import Audit
from ..results.result import Result
from ..runtime.errors import InputError
from ..runtime.solution import Solution
from ..study.run import run_study
from ..study.table import StudyResult
from ..synthesis.controller import Controller
from ..synthesis.pid import Pid
from ..version import __version__
from .audits import certify
from .designs import judge, plot, report, synthesize, tune
from .exports import bundle, example, export_as, to_control
from .specs import check, generate, generate_c, show, solve, verify

__all__ = [
    "Audit",
    "Controller",
    "Design",
    "Filter",
    "InputError",
    "Inspection",
    "Judgement",
    "Listing",
    "Noise",
    "Pid",
    "PlantSet",
    "Result",
    "Solution",
    "StudyResult",
    "Supply",
    "Systems",
    "Tuning",
    "Verification",
    "Written",
    "__version__",
    "bundle",
    "certify",
    "check",
    "example",
    "export_as",
    "generate",
    "generate_c",
    "inspect",
    "judge",
    "plot",
    "read_design",
    "report",
    "run_study",
    "show",
    "solve",
    "synthesize",
    "to_control",
    "tune",
    "verify",
]
