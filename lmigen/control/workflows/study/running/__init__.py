"""In: the runs of a study. Out: their outcomes, from workers or from the store of finished runs."""
