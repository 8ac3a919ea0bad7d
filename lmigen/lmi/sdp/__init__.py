"""Semidefinite programs: their form, the solvers, the checks and the driver. Needs only numpy and scipy."""
