"""What a table's readings always obey: exact linear relations, and running totals. `imposing` makes gaps obey too."""
