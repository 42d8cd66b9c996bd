"""The cache of simulations that all workers share."""

from collections.abc import Collection

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast.store.schema import simulations


class DatabaseCache:
    """Each entry is committed by itself, so an interrupted campaign keeps what it had done."""

    def __init__(self, engine: sa.Engine) -> None:
        self._engine = engine

    def present(self, keys: Collection[str]) -> set[str]:
        with self._engine.connect() as connection:
            return set(connection.scalars(sa.select(simulations.c.key).where(_among(keys))))

    def get(self, keys: Collection[str]) -> dict[str, bytes]:
        query = sa.select(simulations.c.key, simulations.c.value).where(_among(keys))
        with self._engine.connect() as connection:
            return dict(connection.execute(query).all())

    def put(self, key: str, value: bytes) -> None:
        with self._engine.begin() as connection:
            connection.execute(
                insert(simulations).values(key=key, value=value).on_conflict_do_nothing()
            )


def _among(keys: Collection[str]) -> sa.ColumnElement[bool]:
    return simulations.c.key == sa.any_(sa.literal(list(keys), sa.ARRAY(sa.Text)))
