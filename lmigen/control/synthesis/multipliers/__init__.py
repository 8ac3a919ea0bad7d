"""Dynamic multipliers: the D step of a D-K iteration, which proposes a filter for a given controller.

    sweep.py     the least bound at each frequency, as a function of that frequency's α
    fitting.py   a filter φ such that α|φ|² is a good α at every frequency

Nothing here is a proof. `certificates/filtered_set.py` says why any filter may be used.
"""
