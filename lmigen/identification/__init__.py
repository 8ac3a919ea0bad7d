"""In: a recording and a design. Out: the set of plants that explain the recording."""
