"""Instances of an obligation: values for its dims and names, at which it is evaluated.

| Job                                                        | Files                   |
| ---------------------------------------------------------- | ----------------------- |
| Arithmetic in rationals, in a prime field, and in floats   | `fields`, `functions`   |
| Evaluation                                                 | `instance`, `unrolling` |
| Random instances that satisfy identities                   | `sampling`, `hypotheses`|
| Instances that satisfy, or violate, inequalities           | `search`                |
"""
