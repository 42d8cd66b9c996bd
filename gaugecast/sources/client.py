"""The HTTP client that sources share: time limits, retries, pacing, and secrets kept out of errors."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, Self, TypeVar

import httpx
import orjson

from gaugecast import __version__
from gaugecast.environment import read_environment
from gaugecast.errors import SourceError
from gaugecast.files.unpack import MOST_BYTES

_ATTEMPTS = 4
_LONGEST_WAIT_SECONDS = 120
_Parsed = TypeVar("_Parsed")
Params = Mapping[str, Any] | None


class AbsentError(SourceError):
    """The service says that there is no such thing."""


class QuotaError(SourceError):
    """The service takes no more requests for now."""


class _RetryError(Exception):
    def __init__(self, fault: str, wait: float = 0) -> None:
        self.fault, self.wait = fault, wait


def public_address(url: str) -> str:
    """`url` without the parts that may hold a secret."""
    return str(httpx.URL(url).copy_with(userinfo=b"", query=None, fragment=None))


class Client:
    """Sends one request at a time, whose costs add up to at most `per_minute`. A `key` goes in the
    header X-Api-Key, and then no redirect is followed."""

    def __init__(self, *, per_minute: float = 600, key: str | None = None) -> None:
        environment = read_environment()
        self._timeout, self._patience = (
            environment.http_timeout_seconds,
            environment.http_retry_seconds,
        )
        headers = {"User-Agent": f"gaugecast/{__version__}"} | ({"X-Api-Key": key} if key else {})
        self._http = httpx.Client(headers=headers, timeout=self._timeout, follow_redirects=not key)
        self._per_minute, self._key = per_minute, key
        self._spent: deque[tuple[float, float]] = deque()
        self._exhausted = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def get(self, url: str, params: Params = None) -> bytes:
        """The whole body, or a SourceError."""
        return self._fetch(url, params, 1, bytes)

    def json(self, url: str, params: Params = None, *, cost: float = 1) -> Any:
        """Invalid JSON under status 200 is a failure like any other, and is tried again."""
        return self._fetch(url, params, cost, orjson.loads)

    def _fetch(
        self, url: str, params: Params, cost: float, parse: Callable[[bytes], _Parsed]
    ) -> _Parsed:
        for attempt in range(_ATTEMPTS):
            self._pace(url, cost)
            try:
                return parse(self._body(url, params))
            except orjson.JSONDecodeError:
                retry = _RetryError("gave invalid JSON")
            except (httpx.HTTPError, httpx.InvalidURL) as error:
                retry = _RetryError(f"could not be read ({type(error).__name__})")
            except _RetryError as error:
                retry = error
            if attempt + 1 < _ATTEMPTS:
                time.sleep(max(retry.wait, self._patience * 2**attempt))
        raise (QuotaError if "429" in retry.fault else SourceError)(
            f"{public_address(url)} {retry.fault}, {_ATTEMPTS} times. Check the address and the network."
        )

    def _pace(self, url: str, cost: float) -> None:
        if self._exhausted:
            raise QuotaError(f"The quota at {public_address(url)} is used up. Wait, or give a key.")
        while self._spent and sum(spent for _, spent in self._spent) + cost > self._per_minute:
            time.sleep(max(self._spent.popleft()[0] + 60 - time.monotonic(), 0))
        self._spent.append((time.monotonic(), cost))

    def _body(self, url: str, params: Params) -> bytes:
        # The time limit is for silence. This one is for a reply that trickles without end.
        deadline, body = time.monotonic() + 10 * self._timeout, bytearray()
        with self._http.stream("GET", url, params=params) as reply:
            most = MOST_BYTES if reply.status_code == 200 else 2**16
            for piece in reply.iter_bytes():
                body += piece
                if len(body) > most:
                    break
                if time.monotonic() > deadline:
                    raise _RetryError("was too slow")
        self._exhausted = reply.is_success and reply.headers.get("X-RateLimit-Remaining") == "0"
        if reply.status_code != 200:
            self._refuse(url, reply, bytes(body))
        if len(body) > most:
            raise SourceError(
                f"{public_address(url)} is over {most:,} bytes. Ask for less at a time."
            )
        return bytes(body)

    def _refuse(self, url: str, reply: httpx.Response, body: bytes) -> None:
        status, reason = reply.status_code, _reason(body)
        for secret in (self._key, *httpx.URL(url).params.values(), httpx.URL(url).password):
            reason = reason.replace(secret, "…") if secret and len(secret) > 3 else reason
        fault = f"answered {status}{f' ({reason[:200]})' if reason else ''}"
        wait = _retry_after(reply) or (30 * self._patience if reason.startswith("Minutely") else 0)
        if wait > _LONGEST_WAIT_SECONDS or reason.startswith(("Hourly", "Daily")):
            raise QuotaError(f"{public_address(url)} {fault}. It is asked again at the next pull.")
        if status in (408, 429) or status >= 500:
            raise _RetryError(fault, wait)
        raise (AbsentError if status == 404 else SourceError)(
            f"{public_address(url)} {fault}. Check the address, the key and the source's settings."
        )


def _reason(body: bytes) -> str:
    try:
        said = orjson.loads(body)
        return str(said.get("reason") or said.get("description") or said["error"]["message"])
    except (ValueError, KeyError, TypeError, AttributeError):
        return ""


def _retry_after(reply: httpx.Response) -> float:
    given = reply.headers.get("Retry-After", "")
    try:
        if given.isdecimal():
            return float(given)
        return (parsedate_to_datetime(given) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0
