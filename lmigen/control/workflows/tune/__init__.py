"""Tuning a tracking loop from a log."""
