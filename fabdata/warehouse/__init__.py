"""The DuckDB file: connections, locks, its format, the tables of each schema, and the snapshot."""
