"""In: a `Task`, which is a set of plants and a goal. Out: a certified controller, or dual points that deny one.

It never sees a recording or a design. `search.py` is the way in, and `certificate.py` has the last word.
"""
