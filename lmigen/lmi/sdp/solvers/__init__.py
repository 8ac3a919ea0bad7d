"""Solvers of semidefinite programs. Each yields unchecked iterates. `interior` is the one that lmigen brings."""
