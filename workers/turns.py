"""What a worker notes before and after a job of reforecasts, whose process may not live to."""

import sqlalchemy as sa

from gaugecast.store.networks import network_by_id, touch
from gaugecast.store.reforecasts import fail_attempt, hold, withdraw_attempt
from workers.queue import defer_for_spare_time
from workers.wanted import has_due


def begin_turn(engine: sa.Engine, network_id: int) -> bool:
    """Whether there is anything to do."""
    with engine.begin() as connection:
        if not hold(connection, network_id):
            return False
        fail_attempt(connection, network_id, "The worker ended while it was working on this date.")
        return has_due(connection, network_by_id(connection, network_id))


def end_turn(engine: sa.Engine, network_id: int, fault: str | None) -> None:
    """Queue the next turn. After a `fault` that is left to the scheduler, which comes less often."""
    with engine.begin() as connection:
        if not hold(connection, network_id):
            return
        network = network_by_id(connection, network_id)
        if fault:
            fail_attempt(connection, network_id, fault)
        else:
            withdraw_attempt(connection, network_id)
            if has_due(connection, network):
                defer_for_spare_time(connection, "reforecast", {"network_id": network_id})
        touch(connection, network)
