"""Numbers that cannot deceive: floats with a bound on their rounding, and exact rationals."""
