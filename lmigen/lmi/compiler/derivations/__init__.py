"""Verification of a spec's claims and derivation steps. In: a Spec. Out: a Verification.

| Stage                            | Files                                                                    |
| -------------------------------- | ------------------------------------------------------------------------ |
| Driver, time limit and results   | `driver`, `deadline`, `verdicts`                                          |
| What a claim or a step must show | `obligations`, with one function for each rule of a chain in `rules`     |
| Deciding it                      | `identities`, `definiteness`, and `families` for claims with indices     |
| Symbolic proof                   | `prover`, `rewriting`                                                    |
| Which sizes a random test needs  | `size_bound`, `alignment`                                                |
| Exact random instances           | `sampling`, `hypotheses`, `unrolling`, `instance`, `fields`              |
| Refutation                       | `counterexamples`                                                        |
"""
