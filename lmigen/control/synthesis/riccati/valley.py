"""The former names of `PatternSearch`, which the speed benchmark imports."""

from .pattern_search import PatternSearch


class Valley(PatternSearch):
    descend = PatternSearch.minimise
    at = property(lambda self: self.log_alpha)
    high = property(lambda self: self.upper)
