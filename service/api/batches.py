"""Small reads that every request needs, made once for all the requests that wait.

A query and the hop to a thread each cost more than a whole reply. Shared, they cost little, and the
busier the API is, the less.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import sqlalchemy as sa

_Question = TypeVar("_Question")
_Answer = TypeVar("_Answer")


class Batches(Generic[_Question, _Answer]):
    """`read` answers a list of questions, in their order, on a connection that is kept for it and is
    in no transaction. Each question is read after it was asked, never by a batch already under way."""

    def __init__(
        self,
        engine: sa.Engine,
        read: Callable[[sa.Connection, Sequence[_Question]], Sequence[_Answer]],
    ) -> None:
        self._engine, self._read = engine, read
        self._waiting: list[tuple[_Question, asyncio.Future[_Answer]]] = []
        self._reading: asyncio.Task[None] | None = None
        self._connection: sa.Connection | None = None

    def ask(self, question: _Question) -> asyncio.Future[_Answer]:
        loop = asyncio.get_running_loop()
        if self._reading is None or self._reading.done() or self._reading.get_loop() is not loop:
            self._waiting = []
            self._reading = loop.create_task(self._answer(self._waiting))
        self._waiting.append((question, answer := loop.create_future()))
        return answer

    async def _answer(self, waiting: list[tuple[_Question, asyncio.Future[_Answer]]]) -> None:
        while waiting:
            questions, futures = zip(*waiting, strict=True)
            waiting.clear()
            try:
                answers = await asyncio.to_thread(self._read_with_retry, questions)
                for future, answer in zip(futures, answers, strict=True):
                    if not future.done():  # Its request may have been cancelled.
                        future.set_result(answer)
            except Exception as error:
                for future in futures:
                    if not future.done():
                        future.set_exception(error)

    def _read_with_retry(self, questions: Sequence[_Question]) -> Sequence[_Answer]:
        """The kept connection may have died since it was last used, as when Postgres restarts."""
        while True:
            kept = self._connection
            connection = self._connection = kept or self._engine.connect().execution_options(
                isolation_level="AUTOCOMMIT"
            )
            try:
                return self._read(connection, questions)
            except sa.exc.SQLAlchemyError:
                self._connection = None
                connection.invalidate()
                connection.close()
                if kept is None:
                    raise
