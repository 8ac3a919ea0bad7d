"""In: a set of plants and a goal. Out: a certified controller, or dual points that deny one. It sees no recording."""
