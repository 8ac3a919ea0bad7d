"""Deciding one obligation, from symbolic proofs and from instances. `decision` is the entry.

| Job                                                        | File              |
| ---------------------------------------------------------- | ----------------- |
| Identities, and the instances that refute them             | `identities`, `counterexamples` |
| Inequalities                                               | `inequalities`    |
| Both, with indices, slices or functions                    | `families`        |
| Side conditions: discharging them, and that they can hold  | `conditions`      |
"""
