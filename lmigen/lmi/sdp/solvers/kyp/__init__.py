"""An interior-point method of O(n³) for LMIs of the Kalman-Yakubovich-Popov (KYP) form.

`terms` and `pattern` find the form, and `modal` gives a basis of the dual's null space. `newton` solves the Newton
equations in it, and `method` follows the central path from a start of `scaling`. `frequencies` reduces the last dual to
a few frequencies.
"""
