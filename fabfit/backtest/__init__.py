"""`bbgc backtest`: replays a step's history with less metrology, and scores the readings that were left out.

Start at `run.py`. `sampling` and `arrivals` say what the plant did, `choices` what to replay, and `replay` what each
night's fit may see. `night_fit` runs on the workers, `scores` adds up, and `summary`, `page` and `files` present.
"""
