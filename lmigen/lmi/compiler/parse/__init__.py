"""The front end. In: a spec file and its includes. Out: a `tree.Spec`, with names resolved and shapes checked.

| Stage                                | Files                                                                  |
| ------------------------------------ | ---------------------------------------------------------------------- |
| Reading files, and locating errors   | `sources`                                                              |
| Text to syntax trees: `syntax.parse` | `lexing`, `grammar.lark`, `syntax`, `syntax_errors`                    |
| Statements: `resolve.resolve`        | `resolve`, `listed`, `relations`, `derivations`, `steps`               |
| Expressions and their shapes         | `shapes`, `forms`, `shape_errors`, `unify`, `indices`, `constants`     |
| Particular forms, and advice on them | `repeated`, `nullspaces`, `foreign`                                    |
| sympy's matrices to a spec's text    | `from_sympy`, `sympy_expressions`                                      |
| The typed tree                       | `tree`, `terms`                                                        |
"""
