"""In: a Spec. Out: a Verification, with a verdict on each claim and step.

It begins at `judge.judge`, which looks for a proof, and otherwise runs exact tests.
"""
