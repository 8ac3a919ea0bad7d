"""Synthesis by discrete algebraic Riccati equations (DAREs), which cost O(n³) where the LMIs cost O(n⁶).

At a fixed α and γ, the synthesis LMI is a standard H∞ problem for a weighted plant.

    hinf_filter.py      the filter DARE, which reduces output feedback to full information, and the controller's formula
    oracles.py          the test of one (α, γ): the control DARE and the coupling condition, or the H2 bound
    h2_gain.py          the gain with the least robust H2 bound, by L-BFGS
    pattern_search.py   the search over (α, γ)

The DAREs themselves are solved in `lti/riccati.py`. The plants here are scaled, and the controllers are not certified.
"""
