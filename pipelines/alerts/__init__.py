"""Tells someone, once, when a plant that runs by itself needs a person.

`conditions` finds what is amiss, as `alert`s. `ledger` knows which have been told, and holds messages until `delivery`
has sent them. `telling` joins these. `runs` calls it for `bbgc run`, and `sensor` for the runs that Dagster starts.
"""
