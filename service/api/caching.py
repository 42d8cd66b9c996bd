"""Replies about published forecasts, kept in memory with ETags and compression.

A reply is served again only while no network has changed, and each request sees the database as it
was no earlier than its arrival. Requests that arrive together share that one look.
"""

import asyncio
import gzip
import hashlib
import random
import re
import time
from collections import OrderedDict
from typing import Any, NamedTuple

import sqlalchemy as sa
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gaugecast.errors import StoreError

_CACHED = re.compile(
    r"/v1/networks/[^/]+/(.*/)?(forecast|point|exceedance|paths|skill|return-levels|runoff|quality|reaches|stations)"
)
_MOST_BYTES = 32 * 2**20
# `stale` and `age_days` follow the clock.
_SECONDS = 300
_COMPRESSED_FROM = 700
_STAMP = """SELECT sum(changes), count(*), max(id), (SELECT count(revoked_at) FROM api_keys)
FROM networks"""
Headers = list[tuple[bytes, bytes]]


class Watch:
    """The database's count of changes, and of revoked keys."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine
        self._waiting: asyncio.Future[Any] | None = None
        self._looking: asyncio.Task[None] | None = None
        self._connection: sa.Connection | None = None

    async def stamp(self) -> Any:
        """None if the database cannot say."""
        loop = asyncio.get_running_loop()
        if self._waiting is None or self._waiting.get_loop() is not loop:
            self._waiting = loop.create_future()
        waiting = self._waiting
        if self._looking is None or self._looking.done() or self._looking.get_loop() is not loop:
            self._looking = loop.create_task(self._look())
        return await asyncio.shield(waiting)

    async def _look(self) -> None:
        while self._waiting is not None:
            waiting, self._waiting = self._waiting, None
            waiting.set_result(await asyncio.to_thread(self._read))

    def _read(self) -> Any:
        try:
            self._connection = self._connection or self._engine.connect().execution_options(
                isolation_level="AUTOCOMMIT"
            )
            return tuple(self._connection.exec_driver_sql(_STAMP).one())
        except (sa.exc.SQLAlchemyError, StoreError):
            if self._connection:
                self._connection.invalidate()
                self._connection.close()
            self._connection = None
            return None


class _Reply(NamedTuple):
    headers: Headers
    etag: bytes
    body: bytes
    packed: bytes | None
    until: float


class Caching:
    def __init__(self, app: ASGIApp, watch: Watch) -> None:
        self._app, self._watch = app, watch
        self._replies: OrderedDict[tuple[str, bytes], _Reply] = OrderedDict()
        self._stamp, self._bytes = None, 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or not _CACHED.fullmatch(scope["path"]):
            return await self._app(scope, receive, send)
        stamp = scope.get("stamp") or await self._watch.stamp()
        if stamp != self._stamp:
            self._replies.clear()
            self._stamp, self._bytes = stamp, 0
        key = scope["path"], scope["query_string"]
        reply = self._replies.get(key)
        if reply is None or reply.until < time.monotonic():
            if (reply := await self._make(scope, receive, send)) is None:
                return None
            if stamp is not None and stamp == self._stamp:
                self._keep(key, reply)
        asked = dict(scope["headers"])
        status, headers, body = 200, reply.headers, reply.body
        if reply.etag[2:] in asked.get(b"if-none-match", b""):
            status, body = 304, b""
        elif reply.packed and b"gzip" in asked.get(b"accept-encoding", b"").replace(
            b"gzip;q=0,", b""
        ):
            headers, body = [*headers, (b"content-encoding", b"gzip")], reply.packed
        length = [(b"content-length", b"%d" % len(body))] if status == 200 else []
        await send(
            {"type": "http.response.start", "status": status, "headers": [*headers, *length]}
        )
        return await send({"type": "http.response.body", "body": body})

    async def _make(self, scope: Scope, receive: Receive, send: Send) -> _Reply | None:
        """None for an error, which has been sent."""
        messages: list[Message] = []

        async def collect(message: Message) -> None:
            messages.append(message)

        plain = [header for header in scope["headers"] if header[0] != b"accept-encoding"]
        await self._app({**scope, "headers": plain}, receive, collect)
        if messages[0]["status"] != 200:
            for message in messages:
                await send(message)
            return None
        body = b"".join(message.get("body", b"") for message in messages[1:])
        etag = b'W/"%s"' % hashlib.blake2b(body, digest_size=12).hexdigest().encode()
        headers = [
            header
            for header in messages[0]["headers"]
            if header[0] not in (b"content-length", b"vary")
        ]
        headers += [(b"etag", etag), (b"cache-control", b"no-cache"), (b"vary", b"Accept-Encoding")]
        packed = gzip.compress(body, 3, mtime=0) if len(body) > _COMPRESSED_FROM else None
        return _Reply(
            headers, etag, body, packed, time.monotonic() + _SECONDS * random.uniform(0.5, 1)
        )

    def _keep(self, key: tuple[str, bytes], reply: _Reply) -> None:
        def size(key: tuple[str, bytes], reply: _Reply) -> int:
            return len(key[0]) + len(key[1]) + len(reply.body) + len(reply.packed or b"") + 1000

        if old := self._replies.pop(key, None):
            self._bytes -= size(key, old)
        self._replies[key] = reply
        self._bytes += size(key, reply)
        while self._bytes > _MOST_BYTES:
            self._bytes -= size(*self._replies.popitem(last=False))
