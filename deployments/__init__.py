"""Prefect deployments: `prefect.yaml` holds three to copy, and `survey` builds them from a spec."""
