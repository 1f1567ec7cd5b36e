"""Answers the predictions that a batcher has gathered, with one call for each model and set of options."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from app.db.database import Database
from app.http.batcher import outcome_of
from app.prediction.answers import WrittenPrediction, written_as
from app.prediction.options import PredictOptions
from app.prediction.predictors import PredictorCache
from app.settings import Settings
from app.uploads.site import load_code_map, read_options
from siglasso.clinical.codes import CodeMap
from siglasso.errors import TooLargeError
from siglasso.formats.bytes.strict_json import parse_as
from siglasso.formats.options import Choices
from siglasso.formats.own_json import is_fhir
from siglasso.formats.reader import read_file
from siglasso.model.estimates.trajectories import Predictor
from siglasso.prediction.answering import (
    Question,
    answer_together,
    is_prediction_request,
    question_of,
    question_of_file,
)
from siglasso.prediction.file_intake import patients_of
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import MAX_PATIENTS, PredictionRequest

ModelOrError = tuple[int, Predictor] | Exception
"""A model's version number and predictor, or why there is none."""


class PredictJob(NamedTuple):
    """One request to `predict`, with its body still unread."""

    model: str
    options: PredictOptions
    choices: Choices
    body: bytes
    body_media_type: str
    answer_media_type: str

    @property
    def is_file(self) -> bool:
        """Whether the body is a file of readings, and not the JSON of a `PredictionRequest`.

        The media type alone cannot say: clients send FHIR as JSON, and curl sends JSON as a form.
        """
        return (
            is_fhir(self.body) if self.body_media_type == "application/json" else not is_prediction_request(self.body)
        )


class _ParsedJob(NamedTuple):
    """A request whose model has been found, and whose patients have been read and screened for it."""

    job: PredictJob
    version: int
    predictor: Predictor
    question: Question


def predict_all(
    database: Database, settings: Settings, predictors: PredictorCache, requests: Sequence[PredictJob]
) -> list[WrittenPrediction | Exception]:
    """Answer a batch of requests, giving each its response or its own failure, in order.

    Beyond rounding, no answer depends on what else was in the batch.
    """
    with database.read() as session:
        references = {(job.model, job.options.version) for job in requests}
        models = {reference: outcome_of(partial(predictors.get_in, session, *reference)) for reference in references}
        codes = load_code_map(session)
    answers: dict[int, WrittenPrediction | Exception] = {}
    groups: defaultdict[tuple[str, int, str], dict[int, _ParsedJob]] = defaultdict(dict)
    for place, job in enumerate(requests):
        parsed = outcome_of(partial(_parse, job, models[job.model, job.options.version], settings, codes))
        if isinstance(parsed, Exception):
            answers[place] = parsed
        else:
            options = job.options.model_dump_json(include=set(Options.model_fields))
            groups[job.model, parsed.version, options][place] = parsed
    for group in groups.values():
        answers.update(zip(group, _answer_group(list(group.values())), strict=True))
    return [answers[place] for place in range(len(requests))]


def _parse(job: PredictJob, model: ModelOrError, settings: Settings, codes: CodeMap) -> _ParsedJob:
    """Read one request's body, and screen its patients for the model. Malformed JSON is told before a missing model.

    `model` may be the error from looking the model up, which is then raised. A file of over `MAX_PATIENTS` patients is
    refused.
    """
    request = None if job.is_file else parse_as(PredictionRequest, job.body)
    if isinstance(model, Exception):
        raise model
    version, predictor = model
    reading = read_options(settings, job.choices, codes)
    if request:
        return _ParsedJob(job, version, predictor, question_of(predictor, request, reading, job.options))
    readings = read_file(job.body, reading.for_model(predictor.channels))
    if (count := len(patients_of(readings, predictor))) > MAX_PATIENTS:
        raise TooLargeError(f"The file has {count:,} patients; the limit is {MAX_PATIENTS:,}. Send fewer.")
    return _ParsedJob(job, version, predictor, question_of_file(predictor, readings, reading, job.options))


def _answer_group(group: Sequence[_ParsedJob]) -> list[WrittenPrediction | Exception]:
    """Answer requests of one model and set of options together. If that fails, each is tried alone."""
    job, version, predictor, _ = group[0]
    questions = [parsed.question for parsed in group]
    predictions = outcome_of(lambda: answer_together(job.model, version, predictor, questions, job.options))
    if isinstance(predictions, Exception):
        return [answer for parsed in group for answer in _answer_group([parsed])] if len(group) > 1 else [predictions]
    writers = (
        partial(written_as, parsed.job.answer_media_type, prediction)
        for parsed, prediction in zip(group, predictions, strict=True)
    )
    return [outcome_of(write) for write in writers]
