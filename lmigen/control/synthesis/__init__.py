"""Robust output-feedback synthesis: from a `Task` to a certified controller, or to a certificate of infeasibility.

A task is a set of plants and an objective; nothing here sees a recording or a design. `search.design_controller` is the
entry point. All methods only propose a controller, and `certificates/` decides whether it meets the objective.

The symbols are the same throughout. The plants are the linear fractional transformation of `PlantSet`:

    x, u, y_c   the state, the controls and the measurements
    w, z        the performance input and output
    q, d        the input and the output of the uncertainty: d = Δ q, with ‖Δ‖₂ ≤ 1
    α           the inverse of the S-lemma's multiplier, which adds (|q|² - |d|²)/α to the dissipation inequality
    γ           the level: the bound on the H∞ or H2 norm from w to z
"""
