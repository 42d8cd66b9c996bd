"""Replies about published forecasts, kept in memory with ETags and compression.

A reply is served again only while no network has changed, and each request sees the database as it
was no earlier than its arrival. Requests that arrive together share that one look.
"""

import hashlib
import random
import re
import time
import zlib
from typing import Any, NamedTuple

import sqlalchemy as sa
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gaugecast.errors import StoreError
from gaugecast.store.recent import Recent
from service.api.batches import Batches

_CACHED = re.compile(
    r"/v1/networks/[^/]+/(.*/)?(forecast|point|exceedance|paths|skill|return-levels|runoff|quality|reaches|courses|stations)"
)
_MOST_BYTES = 8 * 2**20
# What a kept reply takes beside its text.
_REPLY_BYTES = 1000
# `stale` and `age_days` follow the clock.
_SECONDS = 300
_COMPRESSED_FROM = 700
_STAMP = """SELECT sum(changes), count(*), max(id), (SELECT count(revoked_at) FROM api_keys)
FROM networks"""
Headers = list[tuple[bytes, bytes]]


def read_stamp(connection: sa.Connection) -> Any:
    """The database's count of changes, and of revoked keys."""
    return tuple(connection.exec_driver_sql(_STAMP).one())


class Watch:
    def __init__(self, engine: sa.Engine) -> None:
        self._looks: Batches[None, Any] = Batches(
            engine, lambda connection, asked: [read_stamp(connection)] * len(asked)
        )

    async def stamp(self) -> Any:
        """None if the database cannot say."""
        try:
            return await self._looks.ask(None)
        except (sa.exc.SQLAlchemyError, StoreError):
            return None


class _Reply(NamedTuple):
    headers: Headers
    etag: bytes
    body: bytes
    packed: bool
    until: float


def _gzipped(body: bytes) -> bytes:
    """With tables no larger than the body needs: for a small one, making them is most of the work."""
    bits = min(len(body).bit_length() + 1, zlib.MAX_WBITS)
    packer = zlib.compressobj(3, wbits=16 + bits, memLevel=bits - 7)
    return packer.compress(body) + packer.flush()


class Caching:
    def __init__(self, app: ASGIApp, watch: Watch) -> None:
        self._app, self._watch = app, watch
        self._replies: Recent[tuple[str, bytes, bool], _Reply] = Recent(_MOST_BYTES)
        self._stamp = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "GET" or not _CACHED.fullmatch(scope["path"]):
            return await self._app(scope, receive, send)
        stamp = scope.get("stamp") or await self._watch.stamp()
        if stamp != self._stamp:
            self._replies.clear()
            self._stamp = stamp
        asked = dict(scope["headers"])
        pack = b"gzip" in asked.get(b"accept-encoding", b"").replace(b"gzip;q=0,", b"")
        key = scope["path"], scope["query_string"], pack
        reply = self._replies.get(key)
        if reply is None or reply.until < time.monotonic():
            if (reply := await self._make(scope, receive, send, pack)) is None:
                return None
            if stamp is not None and stamp == self._stamp:
                size = len(key[0]) + len(key[1]) + len(reply.body) + _REPLY_BYTES
                self._replies.keep(key, reply, size)
        status, headers, body = 200, reply.headers, reply.body
        if reply.etag[2:] in asked.get(b"if-none-match", b""):
            status, body = 304, b""
        elif reply.packed:
            headers = [*headers, (b"content-encoding", b"gzip")]
        length = [(b"content-length", b"%d" % len(body))] if status == 200 else []
        await send(
            {"type": "http.response.start", "status": status, "headers": [*headers, *length]}
        )
        return await send({"type": "http.response.body", "body": body})

    async def _make(self, scope: Scope, receive: Receive, send: Send, pack: bool) -> _Reply | None:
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
        if packed := pack and len(body) > _COMPRESSED_FROM:
            body = _gzipped(body)
        return _Reply(
            headers, etag, body, packed, time.monotonic() + _SECONDS * random.uniform(0.5, 1)
        )
