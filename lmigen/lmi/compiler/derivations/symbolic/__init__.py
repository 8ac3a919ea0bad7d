"""Symbolic proofs for all sizes. Searches propose a certificate, and a checker that shares no search with them decides.

| To show                  | Search                                     | Checker                           |
| ------------------------ | ------------------------------------------ | --------------------------------- |
| A polynomial is zero     | `prover`, `rewriting`                      | `relations`                       |
| A matrix is semidefinite | `structure`, `squares`, `gram`, `matching` | `certificates`, `rank`, `signs`   |

`context` holds what a proof may use, and `explanation` writes a certificate out.
"""
