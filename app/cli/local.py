"""What --local does in place of calling a service. Each function gives the JSON that the service would."""

from typing import Any, cast

from siglasso.client import types
from siglasso.formats.bytes.strict_json import parse_as, validate_as
from siglasso.formats.options import ReaderOptions
from siglasso.formats.preview import preview_of
from siglasso.formats.profiles import choices_of
from siglasso.formats.reader import read_file
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model_files import open_model
from siglasso.prediction import answering
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import PredictionRequest
from siglasso.prediction.when import When

NO_VERSION = 0
"""The version in a local answer, since only a service's registry numbers versions."""


def predict(model: str, content: bytes, requested: dict[str, Any], reading: types.ReadOptions) -> types.Prediction:
    """Estimate each patient in a file's content. `model` is the path of a model file, or the bundled model's name.

    The content may also be the JSON of a request for a prediction. `requested` holds the times and the options of the
    estimates, as the service's query would.
    """
    options = validate_as(Options, requested)
    when = validate_as(When, requested)
    reader_options = read_options(reading)
    predictor = Predictor(open_model(model).model)
    if answering.is_prediction_request(content):
        question = answering.question_of(predictor, parse_as(PredictionRequest, content), reader_options, when)
    else:
        readings = read_file(content, reader_options.for_model(predictor.channels))
        question = answering.question_of_file(predictor, readings, reader_options, when)
    (prediction,) = answering.answer_together(model, NO_VERSION, predictor, [question], options)
    return cast(types.Prediction, prediction.model_dump(mode="json"))


def preview(content: bytes, limit: int | None, offset: int, reading: types.ReadOptions) -> types.Preview:
    """Read a file's content, and give a page of what was understood. With no `limit`, the page has all of it."""
    readings = read_file(content, read_options(reading))
    answer = preview_of(readings, len(readings.statements) if limit is None else limit, offset)
    return cast(types.Preview, answer.model_dump(mode="json"))


def read_options(reading: types.ReadOptions) -> ReaderOptions:
    """The reader's options for a command's reading flags, with any profile on this machine applied."""
    return ReaderOptions(choices_of(reading))
