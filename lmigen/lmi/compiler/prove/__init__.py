"""In: a Spec. Out: a Checked one, expanded into blocks, and proved affine and symmetric for all sizes.

It begins at `proofs.prove`. Later stages compute with the polynomials of `algebra` and the matrices of `blocks`.
"""
