"""`assess` judges patients from plain values, with no database."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from app.patients.adt.stays import Stay
from app.patients.jobs import Job, Urgency
from app.patients.readings.statements import StoredStatement
from app.patients.series.record import StayRecord
from app.patients.tables import PatientRow
from app.settings import Settings
from app.ward.config.monitoring import Monitoring, Overrides
from app.ward.config.site import Site
from app.ward.state.chart import Chart
from app.ward.update.assess import assess
from app.ward.update.load import Models, State, load_models
from siglasso.formats.times import to_microseconds
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model_files import open_model

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
HIGH = "measured-below-7"


class CountingPredictor(Predictor):
    """It notes how many patients each call has, and fails on a pulse of 199."""

    def predict(self, cohort, *arguments, **options):
        self.calls += [] if options.get("explain") else [len(cohort)]
        return 1 / 0 if 199 in cohort.value else super().predict(cohort, *arguments, **options)


@pytest.fixture(scope="module")
def predictor():
    return CountingPredictor(open_model("haemoglobin").model)


@pytest.fixture
def site(predictor, tmp_path):
    predictor.calls = []
    watched = {"haemoglobin", "haematocrit"}
    return Site(Settings(home=tmp_path), Monitoring().follow, {}, watched, lambda _name, _reference: (1, predictor))


def ago(hours):
    return float(to_microseconds(NOW - timedelta(hours=hours)))


def state(site, name, results, pulse=80, alerts=(), own=None):
    """`results` are haemoglobins by hours ago, and have all just arrived."""
    received, patient = to_microseconds(NOW), PatientRow(id=name, time_kind="timestamp", overrides={})
    rows = [
        StoredStatement(ago(h), value, "final", 0, "", "", "", None, None, "haemoglobin", received)
        for h, value in results.items()
    ]
    statements, stay = {"haemoglobin": rows, "haematocrit": [], "red_cells": []}, Stay(ago(12), ago(0.1), None)
    chart = Chart(site.settings, patient, NOW, statements, stay, arrivals={received})
    pulses = {("heart_rate", None, None): np.array([[ago(12), ago(0.1)], [80.0, pulse]])}
    jobs = [Job(name, Urgency.RESULT, NOW, NOW, 0, received, rows[0].time, has_results=True)]
    return State(
        patient, jobs, chart, site.watches(name, own), alerts, record=StayRecord(patient, stay, chart.rows, pulses)
    )


def open_rules(changes):
    return {row.rule for row in changes.ledger.open}


def current_of(changes):
    (row,) = changes.entries.rows
    return row["snapshot"]["current"]


def test_a_batch_is_one_call_of_the_model_and_gives_each_patient_what_they_would_get_alone(site, predictor):
    own_rules = [{"name": "a", "kind": "measured", "below": 9.5}]
    own_rules += [{"name": "b", "kind": "fall_probability", "amount": 1, "probability": 0.9}]
    states = [
        state(site, "calm", {6: 12}),
        state(site, "critical", {9: 11, 1: 6.2}, pulse=130),
        state(site, "own", {3: 9}, own=Overrides(rules={"haemoglobin": own_rules})),
    ]
    calm, critical, own = together = assess(states, site, load_models(site), NOW)
    assert predictor.calls == [3]
    assert (open_rules(calm), open_rules(own)) == (set(), {"a"})
    assert open_rules(critical) >= {HIGH, "dropped-3"}
    assert (list(current_of(calm)["probability_below"]), list(current_of(own)["probability_of_fall"])) == (
        ["7.0", "8.0"],
        ["1.0", "2.0"],
    )
    alone = [assess([one], site, load_models(site), NOW)[0] for one in states]
    assert [changes.entries.rows for changes in together] == [changes.entries.rows for changes in alone]


def test_one_patients_failed_estimate_is_theirs_alone_and_their_result_still_alerts(site):
    states = [state(site, "failing", {1: 5}, pulse=199), state(site, "other", {1: 12})]
    failing, other = assess(states, site, load_models(site), NOW)
    assert (current_of(failing), open_rules(failing) >= {HIGH, "failed-update"}) == (None, True)
    assert (current_of(other)["last_result"]["value"], open_rules(other)) == (12, set())
    assert [changes.next_jobs[-1].due_at - NOW for changes in (failing, other)] == [
        timedelta(seconds=s) for s in (2, 60)
    ]


def test_with_no_models_measurements_raise_and_clear_alerts(site, predictor):
    (low,) = assess([state(site, "7", {5: 6})], site, Models(None), NOW)
    (better,) = assess([state(site, "7", {5: 6, 1: 9}, alerts=low.ledger.open)], site, Models(None), NOW)
    assert (HIGH in open_rules(low), open_rules(better), predictor.calls) == (True, {"failed-update"}, [])
