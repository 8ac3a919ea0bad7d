"""In: a result. Out: its plots, and one HTML page."""
