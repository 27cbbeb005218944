"""Name a flow run after its survey and its waves."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect.runtime import flow_run

from surveymill.core.errors import InputError
from surveymill.spec import Spec, load_spec


def named_by(waves: Callable[[Spec, dict[str, Any]], str]) -> Callable[[], str]:
    """`waves` words them from the spec and the run's parameters."""

    def name() -> str:
        parameters = flow_run.parameters
        try:
            spec = load_spec(Path(parameters["spec"]))
            return f"{spec.survey.name} {waves(spec, parameters)}"
        except InputError:  # The run itself refuses them, with the reason.
            return f"{Path(parameters['spec']).stem} (refused)"

    return name
