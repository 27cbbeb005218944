"""The floor of a production run: a flow of 20 empty tasks on Prefect's temporary server."""

import os

os.environ |= {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
}

from prefect import flow, task


@task
def nothing(number: int) -> int:
    return number


@flow
def bare() -> None:
    for number in range(20):
        nothing(number)


bare()
