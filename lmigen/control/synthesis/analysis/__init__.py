"""In: a set of plants and a given controller. Out: its least bound, with a fresh certificate."""
