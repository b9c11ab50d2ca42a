"""Guesses what a table's columns mean, for `bbgc init` and `bbgc impute`. Both say what they guessed."""
