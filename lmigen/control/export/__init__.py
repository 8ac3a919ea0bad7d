"""Exports of a result: C, arrays and python-control systems."""
