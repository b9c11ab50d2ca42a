"""The structure for sampled variables: a Gaussian process over the measured units alone.

`design` says which variables it serves and what informs them, `terms` what makes two units alike, `shares` how much
each term matters, and `process` what that says of the other units. `structure` joins these for a table.
"""
