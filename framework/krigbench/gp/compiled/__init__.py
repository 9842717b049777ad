"""The likelihood of the usual covariances as machine code, for the search.

A small fit is hundreds of likelihoods, and in NumPy four fifths of each is the cost of its calls.
`loops` and `algebra` are the source, `machine_code` has Numba compile them once and loads the
result, and `gp.compiled_likelihood` is what a search calls. A fitted model uses only
`exponential`, which agrees with NumPy's to rounding.
"""
