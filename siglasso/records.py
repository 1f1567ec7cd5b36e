"""The base of all that a model file stores."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]


class Frozen(BaseModel):
    """An unchangeable record with no unknown fields and no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def added(default: Any, description: str | None = None, **limits: Any) -> Any:
    """Declare a field that an earlier format lacks. Its default is not written, so that format's fingerprints stay."""
    return Field(default, description=description, exclude_if=lambda value: value == default, **limits)
