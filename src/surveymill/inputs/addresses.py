"""Open an fsspec address, such as s3://bucket/key, and word its faults without its credentials."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from surveymill.core.errors import AccessError, InputError, SpecError, TransientError
from surveymill.inputs.credentials import secret_of

# The errors of botocore and its like share no class, but their names say enough.
_NO_CREDENTIALS = re.compile(r"Credential|Authentication|ProfileNotFound|Token")


def is_address(path: str) -> bool:
    return bool(re.match(r"([A-Za-z][\w+.-]+::)*[A-Za-z][\w+.-]+://", path))


def _options(connections: Mapping[str, str], protocol: str) -> dict[str, Any]:
    secret = secret_of(connections, protocol)
    with suppress(ValueError):
        secret = json.loads(secret) if isinstance(secret, str) else secret
    if secret is not None and not isinstance(secret, dict):
        raise AccessError(
            f"The secret of connections.{protocol} is not a JSON object of fsspec options. "
            'Write it like {"key": "...", "secret": "..."}.'
        )
    return secret or {}


def file_system(address: str, connections: Mapping[str, str]) -> tuple[Any, str]:
    """An address's file system, and its path within that."""
    import fsspec

    protocol = re.split(":", address)[0]
    if re.match(r"[^/]*//[^/]*:[^/]*@", address) or "?" in address:
        raise SpecError(
            f"An address that starts with {protocol}:// has a password or a query string, and the manifest "
            f"would publish it. Take that out, and give the credentials with connections.{protocol}."
        )
    if "::" in address:
        raise SpecError(
            f"The address that starts with {protocol}: is a chain of several. Give only the last."
        )
    try:
        fsspec.get_filesystem_class(protocol)
    except ValueError:
        raise SpecError(f"fsspec knows no protocol {protocol}://. Correct {address}.") from None
    except ImportError as error:
        remedy = 'Run: pip install "surveymill[s3]"' if protocol.startswith("s3") else str(error)
        raise AccessError(f"{address} needs a package that is not installed. {remedy}") from None
    # A run that waits for a file must see it arrive, so nothing that was listed is remembered.
    options = {"skip_instance_cache": True, "use_listings_cache": False} | _options(connections, protocol)
    with remote_faults(address):
        system, path = fsspec.core.url_to_fs(address, **options)
    return system, path


@contextmanager
def remote_faults(address: str) -> Iterator[None]:
    """A library's own words may repeat a credential, so only the kind of its error is given."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        kind = type(error).__name__
        if isinstance(error, PermissionError | TypeError) or _NO_CREDENTIALS.search(kind):
            raise AccessError(
                f"Access to {address} was refused ({kind}). Check the credentials in the environment or in "
                "[connections], and that they may list the files there and use them."
            ) from None
        raise TransientError(
            f"{address} could not be used ({kind}). Check that it exists and can be reached, then try again."
        ) from None
