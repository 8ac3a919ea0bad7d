"""In: a recording and a design. Out: the set of plants that explain the recording.

`identify` is the way in. A kind of model is a function from a recording and a `Structure` to an `Estimate`, both in
`models`; `equation_error` is the paper's. Wiring the estimate to a design is the same for every kind.
"""
