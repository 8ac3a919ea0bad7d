"""Tuning a tracking loop from a recording: write a mixed-sensitivity H∞ goal, search its weights, and synthesise."""
