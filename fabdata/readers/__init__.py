"""Turns a file into named columns of text (`files`), and text into numbers (`numbers`) and instants (`times`).

A reader decides the dialect itself and then gives a fast parser explicit settings. Where a file can be read in two
ways it raises `RefusedFileError`, naming the config key that settles it. Callers put the file's name in front.
"""
