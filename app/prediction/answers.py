"""A prediction in the format that the request accepts."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastapi import Request, Response

from app.http.request_headers import accepted
from siglasso.prediction.as_csv import to_csv
from siglasso.prediction.as_fhir import to_fhir
from siglasso.prediction.schemas import Prediction

_WRITERS: dict[str, Callable[[Prediction], bytes | str]] = {
    "application/json": Prediction.model_dump_json,
    "application/fhir+json": to_fhir,
    "text/csv": to_csv,
}
OTHER_ANSWERS: dict[int | str, dict[str, Any]] = {
    200: {
        "content": {"application/fhir+json": {"schema": {"type": "object"}}, "text/csv": {"schema": {"type": "string"}}}
    }
}


class WrittenPrediction(NamedTuple):
    """A prediction, with the HTTP response that it has been written as."""

    prediction: Prediction
    response: Response


def answer_with(request: Request, prediction: Prediction) -> Response:
    """The response for a prediction, as JSON, CSV or FHIR according to the request's Accept header."""
    return written_as(media_type_wanted(request), prediction).response


def media_type_wanted(request: Request) -> str:
    """The media type to answer in: whichever of JSON, FHIR and CSV has the highest quality in Accept.

    The first named wins a tie, and it is JSON if none is named.
    """
    offers = {name: quality for name, quality in accepted(request).items() if name in _WRITERS and quality}
    return max(offers, key=offers.__getitem__, default="application/json")


def written_as(media_type: str, prediction: Prediction) -> WrittenPrediction:
    """Write a prediction as a response of this media type."""
    response = Response(_WRITERS[media_type](prediction), media_type=media_type, headers={"Vary": "Accept"})
    return WrittenPrediction(prediction, response)
