"""The route that says what each model's name stands for."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from gaugecast.models.descriptions import model_descriptions

router = APIRouter(tags=["networks"])


class Models(BaseModel):
    descriptions: dict[str, str] = Field(
        description="One plain line by name; empty for a plug-in that gives none",
        examples=[{"persistence": "A baseline: things stay as they were at the last reading."}],
    )


@router.get("/models")
def list_models() -> Models:
    """Every installed model, plug-ins among them."""
    return Models(descriptions=model_descriptions())
