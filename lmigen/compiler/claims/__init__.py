"""Verifying a spec's claims and steps: by proof where one is found, and otherwise by exact tests."""
