"""In: a certified controller. Out: one with fewer states, and its own certificate."""
