"""A compiler for linear matrix inequalities, and certified controllers from noisy recordings.

The names here are the public API. The submodules are not, and may change.
"""

from .api import check, generate, show, solve, synthesize, verify
from .compiler.claims.verdicts import Verification
from .compiler.listing import Listing
from .runtime.errors import InputError
from .runtime.solution import Solution
from .synthesis.controller import Controller
from .synthesis.design import Design
from .synthesis.design_file import read_design
from .synthesis.filters import Filter
from .synthesis.noise import Noise
from .synthesis.plants import PlantSet
from .synthesis.result import Result
from .synthesis.supply import Supply
from .version import __version__

__all__ = [
    "Controller",
    "Design",
    "Filter",
    "InputError",
    "Listing",
    "Noise",
    "PlantSet",
    "Result",
    "Solution",
    "Supply",
    "Verification",
    "__version__",
    "check",
    "generate",
    "read_design",
    "show",
    "solve",
    "synthesize",
    "verify",
]
