"""From any input file to a table in DuckDB whose columns give codes or numbers."""
