"""Requests that a batcher has gathered share a call of the model, and each gets the answer that it would get alone."""

import json
from functools import partial

import pytest

from app.prediction.batches import PredictJob, predict_all
from app.prediction.options import PredictOptions
from app.uploads.profiles import QueryChoices
from siglasso.formats.options import Choices
from siglasso.model.estimates.trajectories import Predictor

PULSE = {"heart_rate": {"time": [0, 2, 5], "value": [88, 97, 131]}}
SERIES = [
    PULSE,
    PULSE | {"haemoglobin": {"time": [1], "value": [10.4]}},
    PULSE | {"haemoglobin": {"time": [1], "value": [5], "comparator": ["<"]}},
    PULSE | {"haemoglobin": {"time": [1, 1], "value": [6.5, 12]}, "red_cells": {"time": [3], "value": [600]}},
    {"mean_bp": {"time": ["2026-03-01T07:30:00Z"], "value": [0]}},
]
FILE = b"patient_id,time,hb,hr\nsame-id,0,58,80\nsame-id,2,9,85\nother,1,,90"


def asked(series=None, body=None, model="haemoglobin", media_type="application/json", **options):
    sent = body or json.dumps({"patients": [{"id": "same-id", "series": series}]}).encode()
    return PredictJob(
        model, PredictOptions(**options), Choices(), sent, "text/csv" if body else "application/json", media_type
    )


@pytest.fixture
def answers(client):
    state = client.app.state
    return partial(predict_all, state.database, state.settings, state.predictors)


@pytest.fixture
def calls(monkeypatch):
    """The number of patients in each call of a model."""
    sizes, predict = [], Predictor.predict

    def counted(self, cohort, *arguments, **options):
        sizes.append(len(cohort))
        return predict(self, cohort, *arguments, **options)

    monkeypatch.setattr(Predictor, "predict", counted)
    return sizes


def test_one_call_for_each_set_of_options_gives_what_each_would_get_alone(answers, calls):
    requests = [asked(series, **options) for series in SERIES for options in ({}, {"below": [8], "coverage": 0.8})]
    requests += [asked(SERIES[1], last=True), asked(SERIES[1], version="1"), asked(body=FILE, media_type="text/csv")]
    together = [answer.response.body for answer in answers(requests)]
    assert calls == [len(SERIES) + 4, len(SERIES)]
    assert together == [answers([request])[0].response.body for request in requests]


def test_an_explanation_has_no_part_that_only_another_request_needs(answers):
    requests = [asked(series, explain=True) for series in SERIES[:4]]

    def explained(answer):
        explanation = answer.prediction.patients[0].targets["haemoglobin"].explanation
        return explanation.text, {part.label: round(part.contribution[-1], 9) for part in explanation.parts}

    assert list(map(explained, answers(requests))) == [explained(answers([request])[0]) for request in requests]


def test_a_request_that_fails_fails_alone(answers, monkeypatch):
    predict = Predictor.predict

    def fail_on_pressures(self, cohort, *arguments, **options):
        return 1 / 0 if "mean_bp" in cohort.channels else predict(self, cohort, *arguments, **options)

    monkeypatch.setattr(Predictor, "predict", fail_on_pressures)
    faulty = [asked(PULSE, model="absent"), asked({"hb": {"time": [1]}}), asked(PULSE, below=[80]), asked(SERIES[4])]
    first, *failures, last = answers([asked(PULSE), *faulty, asked(SERIES[1])])
    kinds = ["NotFoundError", "InvalidInputError", "InvalidInputError", "ZeroDivisionError"]
    assert [type(failure).__name__ for failure in failures] == kinds
    assert [answer.prediction.patients[0].targets["haemoglobin"].last_result[-1] for answer in (first, last)] == [
        None,
        10.4,
    ]


def test_reading_options_are_validated_only_if_the_query_names_one(client, monkeypatch, refused):
    validated, validate = [], QueryChoices.model_validate
    monkeypatch.setattr(QueryChoices, "model_validate", lambda given: validated.append(given) or validate(given))
    predict = partial(client.post, "/v1/models/haemoglobin/predict", content=FILE)
    assert predict(params={"below": 8}).is_success
    assert predict(params={"keep": ["hb", "hr"], "decimal": "point"}).is_success
    assert validated == [{"keep": ["hb", "hr"], "decimal": "point"}]
    refused(predict(params={"timezone": "Mars", "coverage": 5}), 422, "query.timezone", "query.coverage")
