"""The public API. `lmigen` offers these names, and imports them when one is first used.

The types of the results' fields are here too, for annotations. Users only read them. `Proof` and `Identification` hold
records of lmigen's own, which are not public.
"""

from lmigen.base import threads  # noqa: F401  (must be the first to load scipy)

# isort: split
from lmigen.base.errors import InputError
from lmigen.base.writing.folders import Written
from lmigen.control.design.design import Design
from lmigen.control.design.design_file import read_design
from lmigen.control.design.filters import Filter
from lmigen.control.design.model import Branch, Model
from lmigen.control.design.noise import Noise
from lmigen.control.design.supply import Supply
from lmigen.control.design.tracking import TuningGoal
from lmigen.control.export.systems import Systems
from lmigen.control.identification.identify import Identification
from lmigen.control.identification.inspection.findings import ColumnSummary, Inspection, LagSummary, ModelSummary
from lmigen.control.identification.inspection.inspect import inspect
from lmigen.control.identification.plants import PlantSet
from lmigen.control.identification.process_model import Interval, ProcessModel, Resonance
from lmigen.control.results.recheck import Audit
from lmigen.control.results.result import Result
from lmigen.control.results.worst_plant import WorstPlant
from lmigen.control.synthesis.certificates.closed_loop import Certificate
from lmigen.control.synthesis.certificates.counterexample import Counterexample
from lmigen.control.synthesis.certificates.filtered_set import MultiplierFilter
from lmigen.control.synthesis.controller import Controller
from lmigen.control.synthesis.lmi.infeasibility import Proof
from lmigen.control.synthesis.methods.interface import TracePoint
from lmigen.control.synthesis.pid import Pid
from lmigen.control.workflows.judge.judging import Judgement
from lmigen.control.workflows.study.table import StudyResult
from lmigen.control.workflows.tune.tracking import Tuning
from lmigen.lmi.compiler.derivations.verdicts import Chain, Verdict, Verification
from lmigen.lmi.compiler.show.listing import Listing
from lmigen.lmi.sdp.certificates.feasibility import ConstraintCheck
from lmigen.lmi.sdp.solution import Solution
from lmigen.version import __version__

from .audits import certify
from .designs import judge, plot, report, synthesize, tune
from .exports import bundle, example, export_as, to_control
from .spec_class import Spec
from .specs import check, generate, generate_c, show, solve, verify
from .studies import run_study
from .trade_offs import TradeOff, trade_off

__all__ = [
    "Audit",
    "Branch",
    "Certificate",
    "Chain",
    "ColumnSummary",
    "ConstraintCheck",
    "Controller",
    "Counterexample",
    "Design",
    "Filter",
    "Identification",
    "InputError",
    "Inspection",
    "Interval",
    "Judgement",
    "LagSummary",
    "Listing",
    "Model",
    "ModelSummary",
    "MultiplierFilter",
    "Noise",
    "Pid",
    "PlantSet",
    "ProcessModel",
    "Proof",
    "Resonance",
    "Result",
    "Solution",
    "Spec",
    "StudyResult",
    "Supply",
    "Systems",
    "TracePoint",
    "TradeOff",
    "Tuning",
    "TuningGoal",
    "Verdict",
    "Verification",
    "WorstPlant",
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
    "trade_off",
    "tune",
    "verify",
]
