"""Routes for what needs attention in a network, and for the dates that can be looked back on."""

from datetime import date
from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from gaugecast.store.attention import published_dates
from service.api.parameters import Connection, Now, TheNetwork, Variable
from service.attention import Attention, attention

router = APIRouter(tags=["networks"])


class ReferenceDates(BaseModel):
    network: str = Field(examples=["fcre"])
    variable: str = Field(examples=["temperature"])
    dates: list[date] = Field(description="The newest first", examples=[["2020-07-01"]])


@router.get("/networks/{network}/attention")
def get_attention(
    connection: Connection,
    network: TheNetwork,
    now: Now,
    limit: Annotated[int, Query(ge=0, le=1000, description="Items in each list")] = 5,
) -> Attention:
    """Stations by their chance of crossing a threshold, silent sensors, failing sources, and whatever
    else stands in the way of an all-clear."""
    return attention(connection, network, now, limit)


@router.get("/networks/{network}/reference-dates")
def list_reference_dates(
    connection: Connection, network: TheNetwork, variable: Variable = None
) -> ReferenceDates:
    """Those that have a published forecast of the variable."""
    name = network.variable(variable).name
    dates = published_dates(connection, network, name)
    return ReferenceDates(network=network.name, variable=name, dates=dates)
