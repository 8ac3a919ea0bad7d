"""The prediction-error method (PEM) for output-error, Box-Jenkins and ARMAX models, one output at a time.

With q the shift operator, u each input and e the white innovation:

    output error    y = Σ B(q)/F(q) u + e
    Box-Jenkins     y = Σ B(q)/F(q) u + C(q)/D(q) e
    ARMAX           F(q) y = Σ B(q) u + C(q) e          textbooks call this F "A"

F, C and D are monic in q⁻¹, and each B begins at its input's dead time. `predictor` computes the prediction errors and
their Jacobian, `fit` minimises them, and `confidence_region` turns the parameters' covariance into a model set.
`estimate` is the entry point, and `structure_search` selects the orders and dead times by BIC.
"""
