"""The JSON of the Open Inference Protocol's requests and answers."""

from typing import Annotated, Any

from pydantic import BaseModel, Field, JsonValue

INPUTS = {"time": "FP64", "channel": "BYTES", "value": "FP64"}
OUTPUTS = ("time", "estimate", "lower", "upper", "last_result")
Shape = Annotated[list[Annotated[int, Field(ge=0, le=2**31)]], Field(max_length=8)]


class Input(BaseModel):
    """One tensor of a request."""

    name: str
    shape: Shape
    datatype: str
    parameters: dict[str, JsonValue] | None = None
    data: list[Any] | None = Field(None, description="Absent if the tensor follows the JSON as binary data.")


class WantedOutput(BaseModel):
    """A tensor that the answer should have."""

    name: str
    parameters: dict[str, JsonValue] | None = None


class InferenceRequest(BaseModel):
    """One patient's readings, as the tensors `time`, `channel` and `value`."""

    id: str | None = None
    parameters: dict[str, JsonValue] | None = Field(
        None, description="`coverage`, `treatments`, and one number each for `below`, `above` and `fall`."
    )
    inputs: list[Input] = Field(max_length=10)
    outputs: list[WantedOutput] | None = Field(None, max_length=10)


class Output(BaseModel):
    """One tensor of an answer. It has no `data` if that follows the JSON as binary data."""

    name: str
    shape: list[int]
    datatype: str = "FP64"
    parameters: dict[str, int] | None = None
    data: list[float | None] | None = None


class InferenceResponse(BaseModel):
    """One patient's trajectory, as tensors."""

    model_name: str
    model_version: str
    id: str | None = None
    parameters: dict[str, str] = Field(
        description="`targets`, `units`, `assumptions`, `warnings` and `notices`, each a JSON list in a string."
    )
    outputs: list[Output]


class TensorMetadata(BaseModel):
    """A tensor's name, type and shape, in which -1 is any length."""

    name: str
    datatype: str
    shape: list[int]


class ModelMetadata(BaseModel):
    """A model's versions, and the tensors that it takes and gives."""

    name: str
    versions: list[str]
    platform: str = "siglasso"
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


class ServerMetadata(BaseModel):
    """The server's name and version, and the extensions of the protocol that it supports."""

    name: str
    version: str
    extensions: list[str]


class Live(BaseModel):
    """The answer that the process is running."""

    live: bool = True


class Ready(BaseModel):
    """The answer that the server is ready. One that is not answers with an error instead."""

    ready: bool = True


class ModelReady(Ready):
    """The answer that a model's version exists. One that does not gives an error instead."""

    name: str
