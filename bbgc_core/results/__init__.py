"""What a caller gets from a fit: the posterior, pooled analyses, filled new rows, and saved files."""
