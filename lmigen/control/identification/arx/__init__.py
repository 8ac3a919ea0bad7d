"""The paper's model, where noise drives the plant's equation. In: a recording and a structure. Out: an estimate.

`estimate` is the way in: `windows` compresses the recording, and `fit` decides what is in the set.
"""
