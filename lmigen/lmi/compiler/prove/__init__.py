"""Proofs: from a Spec to a Checked one, expanded into blocks and proved affine and symmetric for all sizes.

The entry point is `proofs.prove`. Later stages compute with the polynomials of `algebra` and the matrices of `blocks`.
"""
