"""The report's and the UI's charts, as SVG text.

A wide step needs some two thousand of them, which Matplotlib would take minutes and tens of megabytes to draw.
"""
