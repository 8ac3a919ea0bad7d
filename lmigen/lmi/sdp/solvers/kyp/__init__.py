"""An interior-point method of O(n³) for LMIs of the Kalman-Yakubovich-Popov (KYP) form.

`terms` and `pattern` find the form, and `modal` gives a basis of the dual's null space. `newton` solves the Newton
equations in it, `method` follows the central path, and `frequencies` reduces the last dual to a few frequencies.
"""
