"""Start Prefect for a run, with a temporary server if none is configured."""
