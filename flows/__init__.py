"""Prefect flows, each of which reads as the process it runs."""
