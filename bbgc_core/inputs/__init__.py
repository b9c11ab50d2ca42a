"""Checks what a caller passes, and makes the arrays of a `Problem` from it."""
