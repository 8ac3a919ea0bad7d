"""The main job, from a design and its data to a result. Only here do identification and synthesis meet."""

from lmigen.base import threads  # noqa: F401  (must be the first to load scipy)
