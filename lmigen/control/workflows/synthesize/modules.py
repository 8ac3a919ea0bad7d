"""Where the synthesis gets its generated modules. A bundle holds its own, and lacks this file."""

from collections.abc import Mapping
from pathlib import Path

from lmigen.base.resources import SPECS
from lmigen.lmi.compiler.cache import load_module
from lmigen.lmi.sdp.problem.module import Module


def synthesis_spec(goal: str) -> Path:
    return SPECS / "synthesis" / f"{goal}.lmi"


def synthesis_module(goal: str, dims: Mapping[str, int]) -> Module:
    """The generated module of a goal."""
    return load_module(synthesis_spec(goal), dims)
