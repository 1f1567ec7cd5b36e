"""The request for a training, and the answer that describes one."""

from datetime import datetime

from pydantic import ConfigDict, Field

from app.datasets.example import EXAMPLE_ID
from app.registry.schemas import Description, ModelName, Tags
from app.training.tables import Status
from siglasso.model.settings import TrainingSettings


class TrainingRequest(TrainingSettings):
    """Which model to train, on which data set, and with which settings."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"model": "example", "dataset_id": EXAMPLE_ID, "targets": ["haemoglobin"]}]}
    )

    model: ModelName
    dataset_id: str = Field(max_length=200)
    description: Description = ""
    tags: Tags = Field(default_factory=dict)


class Training(TrainingRequest):
    """A training's request, with its progress and its outcome."""

    model_config = ConfigDict(json_schema_extra=None)

    id: str
    status: Status
    progress: float = Field(description="From 0 to 1. It starts again after an interruption.")
    version: int | None = Field(description="The version made, once it has succeeded.")
    error: str | None = Field(description="Why it failed.")
    attempts: int = Field(description="How often the fit has been started, not counting orderly stops.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
