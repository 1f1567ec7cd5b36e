"""Answers the predictions that a lane has gathered, with one call for each model and set of options."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from app.db.database import Database
from app.http.batcher import outcome_of
from app.prediction.answers import WrittenPrediction, written_as
from app.prediction.options import PredictOptions
from app.prediction.predictors import Predictors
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

Found = tuple[int, Predictor] | Exception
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
        """False for the JSON of a `PredictionRequest`. Clients send FHIR as JSON, and curl sends JSON as a form."""
        return (
            is_fhir(self.body) if self.body_media_type == "application/json" else not is_prediction_request(self.body)
        )


class _Read(NamedTuple):
    job: PredictJob
    version: int
    predictor: Predictor
    question: Question


def predict_all(
    database: Database, settings: Settings, predictors: Predictors, requests: Sequence[PredictJob]
) -> list[WrittenPrediction | Exception]:
    """Each request's answer, or its own failure. Beyond rounding, none depends on what else was in the batch."""
    with database.read() as session:
        references = {(job.model, job.options.version) for job in requests}
        models = {reference: outcome_of(partial(predictors.get_in, session, *reference)) for reference in references}
        codes = load_code_map(session)
    answers: dict[int, WrittenPrediction | Exception] = {}
    alike: defaultdict[tuple[str, int, str], dict[int, _Read]] = defaultdict(dict)
    for place, job in enumerate(requests):
        read = outcome_of(partial(_read, job, models[job.model, job.options.version], settings, codes))
        if isinstance(read, Exception):
            answers[place] = read
        else:
            options = job.options.model_dump_json(include=set(Options.model_fields))
            alike[job.model, read.version, options][place] = read
    for group in alike.values():
        answers.update(zip(group, _answers(list(group.values())), strict=True))
    return [answers[place] for place in range(len(requests))]


def _read(job: PredictJob, found: Found, settings: Settings, codes: CodeMap) -> _Read:
    request = None if job.is_file else parse_as(PredictionRequest, job.body)
    if isinstance(found, Exception):
        raise found
    (version, predictor), reading = found, read_options(settings, job.choices, codes)
    if request:
        return _Read(job, version, predictor, question_of(predictor, request, reading, job.options))
    readings = read_file(job.body, reading.for_model(predictor.channels))
    if (count := len(patients_of(readings, predictor))) > MAX_PATIENTS:
        raise TooLargeError(f"The file has {count:,} patients; the limit is {MAX_PATIENTS:,}. Send fewer.")
    return _Read(job, version, predictor, question_of_file(predictor, readings, reading, job.options))


def _answers(group: Sequence[_Read]) -> list[WrittenPrediction | Exception]:
    """Answer requests of one model and set of options together. If that fails, each is tried alone."""
    (job, version, predictor, _), questions = group[0], [read.question for read in group]
    predictions = outcome_of(lambda: answer_together(job.model, version, predictor, questions, job.options))
    if isinstance(predictions, Exception):
        return [answer for read in group for answer in _answers([read])] if len(group) > 1 else [predictions]
    writers = (
        partial(written_as, read.job.answer_media_type, own) for read, own in zip(group, predictions, strict=True)
    )
    return [outcome_of(write) for write in writers]
