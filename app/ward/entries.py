"""A patient's rows in the ward list."""

import math
from collections.abc import Collection, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from app.alerts.measurements import Measurement, draws_of, furthest
from app.alerts.tables import AlertRow
from app.alerts.wording import ENDINGS, instant_of
from app.db.database import fetch_in_parts, insert_or_replace
from app.events.publishing import Event
from app.patients.adt.stays import Stay
from app.patients.schemas import Result
from app.ward.schemas import Change, Given, Snapshot
from app.ward.state.subjects import UNKNOWN_RISK, Subject
from app.ward.tables import WardRow
from siglasso.clinical.channels import WORSE_SIDE
from siglasso.formats.times import MICROSECONDS_PER_HOUR as HOUR
from siglasso.notices import Notice

_SHOWN = select(WardRow.patient_id, WardRow.model, WardRow.target, WardRow.was_fresh).where(
    WardRow.patient_id.in_(bindparam("names", expanding=True))
)
_REMOVE = delete(WardRow).where(*(column == bindparam(column.name) for column in WardRow.__table__.primary_key))

Shown = Mapping[tuple[str, str], bool]
"""By model and target, each entry that a patient has, with its `was_fresh`."""


class Entries:
    """One patient's entries in the ward list, one for each model and target, and the changes for `save_entries`."""

    def __init__(self, patient_id: str, shown: Shown) -> None:
        self._patient_id, self._was_fresh = patient_id, shown
        self.rows: list[dict[str, Any]] = []
        self.removed: list[dict[str, str]] = []
        """The keys of the entries to delete, each with its reason."""
        self.has_new_problem = False
        """Whether a new entry has no estimate, which may mean a fault of the whole site."""

    def was_fresh(self, subject: Subject) -> bool:
        """Tell whether the patient's vitals are fresh now, or have been at any update of this stay."""
        return subject.observed.vitals_are_fresh or any(self._was_fresh.values())

    def show(
        self,
        subjects: Sequence[Subject],
        stay: Stay | None,
        vitals: dict[str, Result],
        alerts: Sequence[AlertRow],
        moment: datetime,
    ) -> None:
        """Note an entry for each subject that the ward list should show, and remove the patient's other entries.

        `stay` is the open stay, or None. A subject is shown if its target has one of the open `alerts`, or if the stay
        is open and it has a model or a measurement in that stay.
        """
        outdated = set(self._was_fresh)
        start = (stay.start - 1) / HOUR if stay else -math.inf
        for subject in subjects:
            measurements = [result for result in subject.observed.measurements if result.time >= start]
            has_alert = any(row.details["target"] == subject.target for row in alerts)
            if not has_alert and not (stay and (subject.model or measurements)):
                continue
            latest = [furthest(draw, WORSE_SIDE.get(subject.target, -1)) for draw in islice(draws_of(measurements), 2)]
            vitals_time = subject.observed.vitals_time
            snapshot = Snapshot(
                patient_id=self._patient_id,
                model=subject.model,
                target=subject.target,
                current=subject.current,
                problem=subject.problem.message if subject.problem else None,
                problem_notice=subject.problem,
                last_measurement=subject.wording.measured(latest[0]) if latest else None,
                change=_change(*latest) if len(latest) == 2 else None,
                vitals=vitals,
                red_cells=_given([(time, volume) for time, volume in subject.observed.red_cells if time >= start]),
                vitals_time=None if vitals_time is None else instant_of(vitals_time),
                stale_after_hours=subject.stale_after_hours,
                updated_at=moment,
            )
            outdated.discard((subject.model, subject.target))
            self._put(snapshot, subject.risk, stay is not None and self.was_fresh(subject))
        self._remove(outdated, ENDINGS["rule_removed"] if stay else "The stay ended.")

    def remove_all(self, reason: str) -> None:
        """Take the patient off the ward list, for a reason that the `estimate.ended` events give."""
        self._remove(set(self._was_fresh), reason)

    def show_failure(self, problem: Notice, moment: datetime) -> None:
        """Add an entry that shows only this problem, if the patient has no entry, so that they are still seen."""
        if not self._was_fresh:
            snapshot = Snapshot(
                patient_id=self._patient_id,
                model="",
                target="",
                current=None,
                problem=problem.message,
                problem_notice=problem,
                vitals_time=None,
                stale_after_hours=0,
                updated_at=moment,
            )
            self._put(snapshot, UNKNOWN_RISK, False)

    def _put(self, snapshot: Snapshot, risk: float, was_fresh: bool) -> None:
        """Note an entry to be inserted or replaced."""
        key = {"patient_id": self._patient_id, "model": snapshot.model, "target": snapshot.target}
        self.rows.append(key | {"snapshot": snapshot.model_dump(mode="json"), "risk": risk, "was_fresh": was_fresh})
        self.has_new_problem |= snapshot.current is None and (snapshot.model, snapshot.target) not in self._was_fresh

    def _remove(self, keys: set[tuple[str, str]], reason: str) -> None:
        """Note entries, by model and target, to be deleted."""
        self.removed += [
            {"patient_id": self._patient_id, "reason": reason, "model": model, "target": target}
            for model, target in sorted(keys)
        ]


def shown_of(session: Session, patient_ids: Collection[str]) -> Mapping[str, Shown]:
    """Read which entries each of these patients has in the ward list."""
    by_patient: dict[str, dict[tuple[str, str], bool]] = {patient_id: {} for patient_id in patient_ids}
    for patient_id, model, target, was_fresh in fetch_in_parts(session, _SHOWN, patient_ids):
        by_patient[patient_id][model, target] = was_fresh
    return by_patient


def load_entries(session: Session, patient_id: str) -> Entries:
    """Read one patient's entries, ready to be changed."""
    return Entries(patient_id, shown_of(session, [patient_id])[patient_id])


def save_entries(session: Session, changed: Sequence[Entries]) -> list[Event]:
    """Store the changes to these patients' entries, and return the events that tell of them."""
    insert_or_replace(session, WardRow, rows := [row for entries in changed for row in entries.rows])
    if removed := [key for entries in changed for key in entries.removed]:
        session.connection().execute(_REMOVE, removed)
    return [
        *(Event("estimate", row["patient_id"], row["snapshot"]) for row in rows),
        *(Event("estimate.ended", key["patient_id"], key) for key in removed),
    ]


def _change(last: Measurement, before: Measurement) -> Change | None:
    """Work out the change between two measurements, or None if either is a bound."""
    if last.bound or before.bound:
        return None
    return Change(amount=round(last.value - before.value, 6), since=instant_of(before.time))


def _given(red_cells: Sequence[tuple[float, float]]) -> Given | None:
    """Sum up transfusions, each a time in hours and a volume, or return None if nothing was given."""
    times = [time for time, volume in red_cells if volume]
    return Given(millilitres=sum(volume for _, volume in red_cells), last_at=instant_of(max(times))) if times else None
