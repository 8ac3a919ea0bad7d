"""Linear time-invariant systems in discrete time: responses, norms, Gramians, Riccati equations and margins.

Frequencies are in radians per sample, and times in samples. All of this is plain floating point, so it only proposes or
illustrates: a claim needs a certificate.
"""
