"""In: a spec file. Out: a generated module, or verdicts on the spec's claims. It knows nothing of control.

`pipeline` chains the stages, and `cache` runs it only for a module that it has not seen. No `__init__` here imports
anything, so that a cached module loads without sympy, jinja2 or lark.
"""
