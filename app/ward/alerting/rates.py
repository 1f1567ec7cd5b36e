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
from app.patients.series.record import StayRecord, load_record
from app.patients.tables import PatientRow
from app.ward.state.subjects import stale_hours_of, vital_channels
from siglasso.arrays import Floats
from siglasso.model.estimates.trajectories import Predictor
from siglasso.model.series.cohort import Cohort

MOST_STAYS, MOST_SECONDS = 1000, 15.0
STEP_HOURS, MOST_STEPS = 0.25, 3000
JUST_AFTER_HOURS = 1 / 60
"""How long after each result the rules are judged, since an estimate uses only results from before its time."""


class RuleRate(BaseModel):
    """How often one rule would have alerted."""

    rule: str
    alerts: int
    stays: int = Field(description="The stays in which it alerted.")
    per_patient_day: float


class AlertRates(BaseModel):
    """How often a set of rules would have alerted on the stored stays."""

    stays: int
    patient_days: float
    is_complete: bool = Field(description=f"False if it stopped at {MOST_STAYS:,} stays or {MOST_SECONDS:g} seconds.")
    episodes: int = Field(description="A patient's clinical alerts that overlap count as one.")
    rules: list[RuleRate]
    patients: list[str] = Field(exclude=True)


def alert_rates(
    session: Session, gap_hours: float, predictor: Predictor, rules: Sequence[Rule], prefix: str
) -> AlertRates:
    """Replay rules on the stored stays of patients whose id starts with `prefix`, and count the alerts.

    It stops at `MOST_STAYS` or `MOST_SECONDS`, so the patients of whom something arrived last come first. `gap_hours`
    is the silence that ends a stay, and a stay of no length is skipped. Each rule must name its target.
    """
    alert_counts, stays_alerted = Counter[str](), Counter[str]()
    patients: list[str] = []
    days, episodes = 0.0, 0
    deadline, is_complete = time.monotonic() + MOST_SECONDS, True
    for record in _records(session, gap_hours, predictor, prefix):
        if len(patients) >= MOST_STAYS or (patients and time.monotonic() > deadline):
            is_complete = False
            break
        moments = _moments(record, predictor, rules)
        raised = {rule.name: list(replay(rule, moments[rule.target or ""])) for rule in rules}
        alert_counts.update({name: len(alerts) for name, alerts in raised.items()})
        stays_alerted.update(name for name, alerts in raised.items() if alerts)
        clinical = [alert for rule in rules if rule.category == "clinical" for alert in raised[rule.name]]
        episodes += len(episodes_of(clinical))
        days += (record.stay.last - record.stay.start) / per_hour(record.patient) / 24
        patients.append(record.patient.id)
    rates = [
        RuleRate(rule=name, alerts=count, stays=stays_alerted[name], per_patient_day=count / days)
        for name, count in (alert_counts.items() if days else ())
    ]
    return AlertRates(
        stays=len(patients),
        patient_days=days,
        is_complete=is_complete,
        episodes=episodes,
        rules=rates,
        patients=patients,
    )


def _records(session: Session, gap_hours: float, predictor: Predictor, prefix: str) -> Iterator[StayRecord]:
    """Load, one at a time, the stays of patients whose id starts with `prefix`, the last heard of first.

    A stay whose readings all have one time is skipped, and it looks at no more than ten times `MOST_STAYS` patients.
    """
    chosen = PatientRow.id.startswith(prefix, autoescape=True), PatientRow.merged_into.is_(None)
    query = select(PatientRow).where(*chosen).order_by(PatientRow.received_at.desc(), PatientRow.id)
    for patient in session.scalars(query.limit(10 * MOST_STAYS)).all():
        for stay in stays_back_to(session, patient, gap_hours):
            if stay.last > stay.start:
                yield load_record(session, patient, stay, [predictor])


def _moments(record: StayRecord, predictor: Predictor, rules: Sequence[Rule]) -> dict[str, list[Observed]]:
    """Work out what the rules would have seen of each target, at each step of a stay and after each result.

    A result is taken to be known as soon as it is drawn.
    """
    hour, stay, targets = per_hour(record.patient), record.stay, {rule.target or "" for rule in rules}
    channels = {name for target in targets for name in channels_measuring(target)}
    results = {
        name: [Measurement(row.time / hour, row.value, row.bound, name, row.value) for row in record.results(name)]
        for name in channels
    }
    step = max(STEP_HOURS, (stay.last - stay.start) / hour / MOST_STEPS)
    drawn = [result.time + JUST_AFTER_HOURS for of_channel in results.values() for result in of_channel]
    at = np.unique([*np.arange(stay.start / hour, stay.last / hour, step), stay.last / hour, *drawn])
    intake = record.intake(predictor, np.round(at * hour) if hour > 1 else at)
    (trajectory,) = predictor.predict(
        Cohort.from_series([intake.series]),
        [intake.at],
        thresholds=sorted({rule.threshold or 0.0 for rule in rules if rule.kind == "probability"}),
        falls=sorted({rule.amount or 0.0 for rule in rules if rule.kind == "fall_probability"}),
    )
    pulse, pressure = record.series("heart_rate"), record.series("systolic_bp")
    vitals_times = np.sort(np.concatenate([[-np.inf], *(record.series(name)[0] for name in vital_channels(predictor))]))
    red_cells = [(row.time / hour, row.value) for row in record.results("red_cells") if not row.bound]
    common = [
        Observed(
            now,
            (),
            red_cells,
            shock_index_at(now, pulse, pressure),
            last if last > -np.inf else None,
            now - last < stale_hours_of(rules),
        )
        for now, last in zip(
            at.tolist(), vitals_times[np.searchsorted(vitals_times, at, side="right") - 1].tolist(), strict=True
        )
    ]
    moments = {}
    for target in targets:
        estimates = trajectory.targets[target]
        moments[target] = [
            observed._replace(
                measurements=measurements,
                outlook=Outlook(
                    estimates.estimate[i],
                    measurements[-1].value,
                    _chances_at(estimates.below, i),
                    _chances_at(estimates.fall, i),
                )
                if measurements
                else None,
            )
            for i, (observed, measurements) in enumerate(zip(common, _known_at(at, target, results), strict=True))
        ]
    return moments


def _known_at(at: Floats, target: str, results: dict[str, list[Measurement]]) -> Iterator[list[Measurement]]:
    """Yield, for each time, the target's measurements that had been drawn before it.

    It is the same list for as long as nothing new is known, by which `replay` skips a moment.
    """
    drawn = np.sort([result.time for name in channels_measuring(target) for result in results[name]])
    measurements, count_before = list[Measurement](), 0
    for now, count in zip(at, np.searchsorted(drawn, at), strict=True):
        if count > count_before:
            so_far = {
                name: [result for result in of_channel if result.time < now] for name, of_channel in results.items()
            }
            measurements, count_before = measurements_of(target, so_far), count
        yield measurements


def _chances_at(chances: dict[float, Floats], index: int) -> dict[float, float]:
    """Pick one moment's chances from their series, by level. A chance that is unknown counts as 0."""
    return {level: float(np.nan_to_num(over_time[index])) for level, over_time in chances.items()}
