"""Prefect deployments: schedules, work pools and parameters."""
