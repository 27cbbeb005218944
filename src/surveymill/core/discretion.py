"""Keep respondents' values out of a user's own Prefect flow, which would store every error and warning."""

import functools
import os
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import ParamSpec, TypeVar

from surveymill.core.errors import InputError, counted

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


def _is_in_a_flow() -> bool:
    context = sys.modules.get("prefect.context")
    return bool(context and (context.FlowRunContext.get() or context.TaskRunContext.get()))


def _put_aside(words: str) -> str:
    """Write them where only this user can read them, and say where."""
    descriptor, path = tempfile.mkstemp(prefix="surveymill-message-", suffix=".txt")
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(words + "\n")
    return f"The words may quote respondents, so they are in {path}"


def discreet(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    @functools.wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except Exception as error:
            is_refusal = isinstance(error, InputError)
            if not _is_in_a_flow():
                raise
            if isinstance(error, InputError) and not error.quotes_data:
                bland: Exception = type(error)(str(error))
            elif is_refusal:
                bland = InputError(
                    f"surveymill.{function.__name__} refused its input. {_put_aside(str(error))}"
                )
            else:
                words = _put_aside("".join(traceback.format_exception(error)))
                bland = RuntimeError(
                    f"surveymill.{function.__name__} met a fault ({type(error).__name__}). {words}"
                )
        raise bland  # Out here, it has no link to the error.

    return guarded


def warn_caller(messages: Sequence[str], depth: int) -> None:
    """As Python warnings, from the frame that is `depth` above the caller."""
    if messages and _is_in_a_flow():
        messages = [
            f"surveymill gave {counted(len(messages), 'warning')}. " + _put_aside("\n\n".join(messages))
        ]
    for message in messages:
        warnings.warn(message, stacklevel=depth + 2)
