"""Keep respondents' values out of Prefect.

Prefect logs an exception and stores its text in the run's state. Any error about data may quote the data,
so a task raises one whose text is bland, and which carries the real words beside it.
"""

import functools
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

from surveymill.core.errors import InputError, TransientError
from surveymill.store.faults import storage_faults

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class SealedError(Exception):
    """`refusal` is the error to show the user. A fault of ours has none, and its traceback in `words`."""

    words = ""
    refusal: InputError | None = None


def _sealed(error: Exception, step: str) -> SealedError:
    if isinstance(error, InputError):
        bland = f"The step {step} refused the input. The reason may quote data, so it is not here."
        sealed = SealedError(bland if error.quotes_data else str(error))
        sealed.words, sealed.refusal = str(error), error
    else:
        sealed = SealedError(f"The step {step} met a fault of surveymill's ({type(error).__name__}).")
        sealed.words = "".join(traceback.format_exception(error))
    return sealed


def confidential(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    @functools.wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            with storage_faults():
                return function(*args, **kwargs)
        except (TransientError, SealedError):
            raise
        except Exception as error:
            sealed = _sealed(error, function.__name__)
        raise sealed  # Out here, it has no link to the error.

    return guarded


@contextmanager
def plain_errors() -> Iterator[None]:
    """Around a call of a flow: give the real words back, now that Prefect has done with the error."""
    try:
        yield
    except SealedError as error:
        raise (type(error.refusal) if error.refusal else RuntimeError)(error.words) from None


def is_transient(_task: Any, _run: Any, state: Any) -> bool:
    """Prefect's retry condition: a passing fault is tried again, and refused input is not."""
    return isinstance(state.result(raise_on_failure=False), TransientError)
