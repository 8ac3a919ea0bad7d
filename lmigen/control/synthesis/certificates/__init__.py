"""Checks of a closed loop over a set of plants: certificates and counterexamples."""
