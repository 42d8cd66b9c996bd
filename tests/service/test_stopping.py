import asyncio
from contextlib import suppress

from service import processes


def test_a_task_that_swallows_its_cancellation_does_not_keep_the_service_up(monkeypatch):
    monkeypatch.setattr(processes, "_SECONDS_TO_END", 0.01)

    async def heartbeat():
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(60)
        await asyncio.sleep(60)

    async def queue():
        side = asyncio.create_task(heartbeat())
        try:
            await asyncio.sleep(60)
        finally:
            side.cancel()
            await asyncio.wait([side])

    async def stop():
        part = asyncio.create_task(queue())
        await asyncio.sleep(0.01)
        async with asyncio.timeout(20):
            await processes._end([part])
        return part.cancelled()

    assert asyncio.run(stop())
