"""Download files over one connection, and try again when the server or the network falters."""

import hashlib
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path

import requests

_TIMEOUT_S = 30
#: The waits before each further try.
_BACK_OFF_S = (0.5, 1, 2, 4)
#: A server that asks for a longer wait than this is not waited for.
_LONGEST_WAIT_S = 300
#: The statuses of a request that may succeed later.
_TRANSIENT = {408, 429, 500, 502, 503, 504}
_CHUNK_BYTES = 2**16


class NotOnServerError(OSError):
    """The server has no such file."""


class _TransientError(OSError):
    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Connection(requests.Session):
    """A connection that stays open from one file to the next."""

    def download(self, url: str, path: Path) -> str:
        """Write a file, and return its SHA-256."""
        waits = iter(_BACK_OFF_S)
        while True:
            try:
                return self._try_download(url, path)
            except _TransientError as error:
                if error.wait_s > _LONGEST_WAIT_S:
                    raise OSError(f"{error}, and asks to wait {error.wait_s:,.0f} s") from error
                if (wait_s := next(waits, None)) is None:
                    raise OSError(f"{error} ({len(_BACK_OFF_S) + 1} tries)") from error
                time.sleep(max(wait_s, error.wait_s))

    def _try_download(self, url: str, path: Path) -> str:
        checksum = hashlib.sha256()
        try:
            with self.get(url, stream=True, timeout=_TIMEOUT_S) as response:
                _check_status(response)
                with path.open("wb") as file:
                    for chunk in response.iter_content(_CHUNK_BYTES):
                        checksum.update(chunk)
                        file.write(chunk)
        except requests.exceptions.SSLError:
            raise
        except requests.exceptions.ChunkedEncodingError as error:
            raise _TransientError("the transfer broke off") from error
        except (requests.ConnectionError, requests.Timeout) as error:
            raise _TransientError("the server cannot be reached") from error
        return checksum.hexdigest()


def _check_status(response: requests.Response) -> None:
    if response.ok:
        return
    next(response.iter_content(_CHUNK_BYTES), None)  # an unread page would cost the connection
    cause = f"the server answers {response.status_code} {response.reason}"
    if response.status_code in _TRANSIENT:
        raise _TransientError(cause, _asked_wait_s(response.headers.get("Retry-After", "")))
    raise NotOnServerError(cause) if response.status_code == 404 else OSError(cause)


def _asked_wait_s(retry_after: str) -> float:
    """Read a Retry-After header, which holds seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        when = parsedate_to_datetime(retry_after)
    except ValueError:
        return 0
    return (when.replace(tzinfo=when.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
