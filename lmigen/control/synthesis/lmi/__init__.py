"""The synthesis LMIs: their formulation, the controller's reconstruction, and certificates of infeasibility."""
