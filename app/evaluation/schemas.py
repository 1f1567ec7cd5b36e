"""A request to score or recalibrate a version, and the score."""

from pydantic import BaseModel, ConfigDict, Field

from app.datasets.example import EXAMPLE_ID
from siglasso.model.settings import MAX_HOURS, Treatments
from siglasso.model.stored.report import Report
from siglasso.notices.answers import WithNotices


class EvaluationRequest(BaseModel):
    """The data set to score or recalibrate a version on, and how to read it."""

    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"dataset_id": EXAMPLE_ID}]})

    dataset_id: str = Field(max_length=200)
    treatments: Treatments | None = Field(
        None, description="Whether the data set holds every transfusion; by default it does if it holds any."
    )
    stay_gap_hours: float | None = Field(
        None, ge=1, le=MAX_HOURS, description="A longer silence ends a stay. By default it is the ward's."
    )


class Evaluation(WithNotices):
    """How well a version does on a data set."""

    model: str
    version: int
    dataset_id: str
    report: Report
