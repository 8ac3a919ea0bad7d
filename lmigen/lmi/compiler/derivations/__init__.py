"""Verification of a spec's claims and derivation steps. In: a Spec. Out: a Verification.

| Stage                                         | Files                                |
| --------------------------------------------- | ------------------------------------ |
| Driver, time limit and results                | `driver`, `deadline`, `verdicts`     |
| What a claim or a step must show              | `obligations`, `chains/`             |
| Deciding it                                   | `deciding/`                          |
| Proofs for all sizes, and their checkers      | `symbolic/`                          |
| Exact instances, for tests and refutations    | `instances/`                         |
| Which sizes a random test needs               | `size_bound`, `alignment`            |
| The derivation in LaTeX                       | `appendix`, `typesetting`            |
"""
