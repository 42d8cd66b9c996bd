"""API keys. Only a key's SHA-256 is kept; 256 random bits need no slow hash."""

import hashlib
import secrets
from typing import Any, Literal

import sqlalchemy as sa

from gaugecast.errors import NotFoundError
from gaugecast.store.schema import api_keys

Scope = Literal["read", "write"]


def _digest(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(connection: sa.Connection, name: str, scope: Scope) -> str:
    key = f"gc_{secrets.token_urlsafe(32)}"
    connection.execute(api_keys.insert().values(name=name, digest=_digest(key), scope=scope))
    return key


def key_scope(connection: sa.Connection, key: str) -> Scope | None:
    """None for a key that is unknown or revoked."""
    live = (api_keys.c.digest == _digest(key)) & api_keys.c.revoked_at.is_(None)
    return connection.scalar(sa.select(api_keys.c.scope).where(live))


def list_keys(connection: sa.Connection) -> list[sa.Row[Any]]:
    shown = [column for column in api_keys.c if column.name != "digest"]
    return list(connection.execute(sa.select(*shown).order_by(api_keys.c.id)))


def revoke_key(connection: sa.Connection, key_id: int) -> None:
    when = sa.func.coalesce(api_keys.c.revoked_at, sa.func.now())
    statement = api_keys.update().where(api_keys.c.id == key_id).values(revoked_at=when)
    if connection.execute(statement).rowcount == 0:
        raise NotFoundError(f"There is no key {key_id}. `gaugecast keys list` shows the ids.")
