"""The queries, one to a file."""
