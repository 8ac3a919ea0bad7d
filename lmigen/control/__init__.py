"""The control toolbox: from a recording to a certified controller, on top of the LMI toolchain."""

from lmigen.base import threads  # noqa: F401  (must be the first to load scipy)
