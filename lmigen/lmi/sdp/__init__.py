"""Solvers, searches and checks. Needs numpy and scipy, and imports nothing else of lmigen."""
