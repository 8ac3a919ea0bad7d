"""Output-error, Box-Jenkins and ARMAX models. In: a recording and a structure. Out: an estimate.

`predictor` gives one output's prediction errors, `fit` minimises them, and `region` turns the fits into a set.
`estimate` is the way in, and `search` chooses the orders and the dead times.
"""
