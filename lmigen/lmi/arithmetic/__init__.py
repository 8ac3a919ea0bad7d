"""Rigorous matrix arithmetic: floating point with error bounds, and exact rationals."""
