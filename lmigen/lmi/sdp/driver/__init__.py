"""Runs the solvers, hands what they propose to the checkers, and decides what to try next. Start at `fixed`."""
