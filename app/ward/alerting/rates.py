"""How often rules would have alerted on this site's stored stays. Nothing is raised or stored."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from app.alerts.judging import Observed, Outlook
from app.alerts.measurements import Measurement, channels_measuring, measurements_of
from app.alerts.replay import episodes_of, replay
from app.alerts.rules import Rule
from app.alerts.shock import shock_index_at
from app.patients.adt.stays import per_hour, stays_back_to
from app.patients.series.record import Record, load_record
from app.patients.tables import PatientRow
from app.ward.state.subjects import stale_hours_of, vital_channels
from siglasso.arrays import Floats
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort

MOST_STAYS, MOST_SECONDS = 1000, 15.0
STEP_HOURS, MOST_STEPS = 0.25, 3000
JUST_AFTER_HOURS = 1 / 60
"""An estimate uses only results from before its time."""


class RuleRate(BaseModel):
    rule: str
    alerts: int
    stays: int = Field(description="Those in which it alerted.")
    per_patient_day: float


class AlertRates(BaseModel):
    stays: int
    patient_days: float
    is_complete: bool = Field(description=f"False if it stopped at {MOST_STAYS:,} stays or {MOST_SECONDS:g} seconds.")
    episodes: int = Field(description="A patient's clinical alerts that overlap count as one.")
    rules: list[RuleRate]
    patients: list[str] = Field(exclude=True)


def alert_rates(
    session: Session, gap_hours: float, predictor: Predictor, rules: Sequence[Rule], prefix: str
) -> AlertRates:
    """The patients of whom something arrived last come first. Each rule names its target."""
    alerts, alerted, patients, days, episodes = Counter[str](), Counter[str](), list[str](), 0.0, 0
    deadline, is_complete = time.monotonic() + MOST_SECONDS, True
    for record in _records(session, gap_hours, predictor, prefix):
        if len(patients) >= MOST_STAYS or (patients and time.monotonic() > deadline):
            is_complete = False
            break
        moments = _moments(record, predictor, rules)
        raised = {rule.name: list(replay(rule, moments[rule.target or ""])) for rule in rules}
        alerts.update({name: len(own) for name, own in raised.items()})
        alerted.update(name for name, own in raised.items() if own)
        episodes += len(episodes_of([one for r in rules if r.category == "clinical" for one in raised[r.name]]))
        days += (record.stay.last - record.stay.start) / per_hour(record.patient) / 24
        patients.append(record.patient.id)
    rates = [
        RuleRate(rule=name, alerts=count, stays=alerted[name], per_patient_day=count / days)
        for name, count in (alerts.items() if days else ())
    ]
    return AlertRates(
        stays=len(patients),
        patient_days=days,
        is_complete=is_complete,
        episodes=episodes,
        rules=rates,
        patients=patients,
    )


def _records(session: Session, gap_hours: float, predictor: Predictor, prefix: str) -> Iterator[Record]:
    chosen = PatientRow.id.startswith(prefix, autoescape=True), PatientRow.merged_into.is_(None)
    query = select(PatientRow).where(*chosen).order_by(PatientRow.received_at.desc(), PatientRow.id)
    for patient in session.scalars(query.limit(10 * MOST_STAYS)).all():
        for stay in stays_back_to(session, patient, gap_hours):
            if stay.last > stay.start:
                yield load_record(session, patient, stay, [predictor])


def _moments(record: Record, predictor: Predictor, rules: Sequence[Rule]) -> dict[str, list[Observed]]:
    """By target. A result is taken to be known as soon as it is drawn."""
    hour, stay, targets = per_hour(record.patient), record.stay, {rule.target or "" for rule in rules}
    names = {name for target in targets for name in channels_measuring(target)}
    results = {
        name: [Measurement(row.time / hour, row.value, row.bound, name, row.value) for row in record.results(name)]
        for name in names
    }
    step = max(STEP_HOURS, (stay.last - stay.start) / hour / MOST_STEPS)
    drawn = [one.time + JUST_AFTER_HOURS for own in results.values() for one in own]
    at = np.unique([*np.arange(stay.start / hour, stay.last / hour, step), stay.last / hour, *drawn])
    intake = record.intake(predictor, np.round(at * hour) if hour > 1 else at)
    (trajectory,) = predictor.predict(
        Cohort.from_series([intake.series]),
        [intake.at],
        thresholds=sorted({rule.threshold or 0.0 for rule in rules if rule.kind == "probability"}),
        falls=sorted({rule.amount or 0.0 for rule in rules if rule.kind == "fall_probability"}),
    )
    pulse, pressure = record.series("heart_rate"), record.series("systolic_bp")
    read = np.sort(np.concatenate([[-np.inf], *(record.series(name)[0] for name in vital_channels(predictor))]))
    given = [(row.time / hour, row.value) for row in record.results("red_cells") if not row.bound]
    common = [
        Observed(
            now,
            (),
            given,
            shock_index_at(now, pulse, pressure),
            last if last > -np.inf else None,
            now - last < stale_hours_of(rules),
        )
        for now, last in zip(at.tolist(), read[np.searchsorted(read, at, side="right") - 1].tolist(), strict=True)
    ]
    moments = {}
    for target in targets:
        found = trajectory.targets[target]
        moments[target] = [
            seen._replace(
                measurements=known,
                outlook=Outlook(found.estimate[i], known[-1].value, _at(found.below, i), _at(found.fall, i))
                if known
                else None,
            )
            for i, (seen, known) in enumerate(zip(common, _known_at(at, target, results), strict=True))
        ]
    return moments


def _known_at(at: Floats, target: str, results: dict[str, list[Measurement]]) -> Iterator[list[Measurement]]:
    """The same list for as long as nothing new is known."""
    drawn = np.sort([one.time for name in channels_measuring(target) for one in results[name]])
    known, before = list[Measurement](), 0
    for now, count in zip(at, np.searchsorted(drawn, at), strict=True):
        if count > before:
            so_far = {name: [one for one in own if one.time < now] for name, own in results.items()}
            known, before = measurements_of(target, so_far), count
        yield known


def _at(chances: dict[float, Floats], index: int) -> dict[float, float]:
    return {level: float(np.nan_to_num(own[index])) for level, own in chances.items()}
