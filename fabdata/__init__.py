"""The plant's data: config, file readers, the DuckDB warehouse and the simulated fab."""
