from pydantic import BaseModel, ConfigDict, Field

from app.datasets.example import EXAMPLE_ID
from siglasso.model.settings import MAX_HOURS, Treatments
from siglasso.model.stored.report import Report


class EvaluationRequest(BaseModel):
    model_config = ConfigDict(extra="forbid", json_schema_extra={"examples": [{"dataset_id": EXAMPLE_ID}]})

    dataset_id: str = Field(max_length=200)
    treatments: Treatments | None = Field(
        None, description="Whether the data set holds every transfusion; by default it does if it holds any."
    )
    stay_gap_hours: float | None = Field(
        None, ge=1, le=MAX_HOURS, description="A longer silence ends a stay. By default it is the ward's."
    )


class Evaluation(BaseModel):
    model: str
    version: int
    dataset_id: str
    report: Report
    warnings: list[str]
