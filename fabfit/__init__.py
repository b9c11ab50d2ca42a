"""One step's fits, from a window to its written rows. This joins the warehouse, the model and the checks.

`fit.fit_window` is the only way from a window to its estimates: `bbgc run`, `impute` and `export --draws` all take it.
Nothing here imports Dagster, so fit workers and those commands do not pay for it.
"""
