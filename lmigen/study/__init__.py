"""Many syntheses from one file: study file → cases → runs → workers → store → table and report."""
