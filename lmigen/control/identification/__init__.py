"""System identification: from a recording and a design to the set of plants that explain the recording.

`identify.identify` runs these stages:

1. Estimate a set of difference equations (`models.ModelSet`). `arx` does so by least squares, and `pem` by the
   prediction-error method for output-error, Box-Jenkins and ARMAX models.
2. Validate it: `residuals` and `validation` hold the whiteness, cross-correlation and feedback tests.
3. Find the operating point (`equilibrium`).
4. Connect the set to the design's inputs, filters and expressions. That gives the generalised plant, a linear
   fractional transformation in the uncertainty Δ (`plants.PlantSet`).

`inspection` selects a model structure for a recording, and recommends a design.
"""
